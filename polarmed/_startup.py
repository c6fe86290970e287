"""Ctrl-C while the ``polarmed`` command is still importing the package, before it can catch one.

The package imports this first. A program that imports polarmed keeps its own signal handling.
"""

import contextlib
import os
import signal
import sys

_handed_over = False


def _is_the_command() -> bool:
    program = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":  # Python is still looking for the module; its name precedes the arguments
        return sys.orig_argv[-len(sys.argv)] in ("polarmed", "-mpolarmed")
    return os.path.basename(program) in ("polarmed", "polarmed.exe")


def _interrupt(*_: object) -> None:
    if _handed_over:
        raise KeyboardInterrupt
    os.write(2, b"polarmed: interrupted.\n")
    os._exit(130)


def hand_over() -> None:
    """From here on, Ctrl-C raises KeyboardInterrupt as usual.

    The handler stays, since setting another would remove the one that Polars has put before it.
    """
    global _handed_over
    _handed_over = True


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with contextlib.suppress(ValueError):  # not in the main thread
        signal.signal(signal.SIGINT, _interrupt)
