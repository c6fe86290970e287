"""Ctrl-C while the ``polarmed`` command is still importing the package, before it can catch one.

The package imports this first. A program that imports polarmed keeps its own signal handling.
"""

import os
import signal
import sys
import threading


def _is_the_command() -> bool:
    program = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":  # Python is still looking for the module; its name precedes the arguments
        return sys.orig_argv[-len(sys.argv)] in ("polarmed", "-mpolarmed")
    return os.path.basename(program) in ("polarmed", "polarmed.exe")


def _leave(*_: object) -> None:
    os.write(2, b"polarmed: interrupted.\n")
    os._exit(130)


def hand_over() -> None:
    """From here on, Ctrl-C raises KeyboardInterrupt as usual."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if (
    _is_the_command()
    and threading.current_thread() is threading.main_thread()
    and signal.getsignal(signal.SIGINT) is signal.default_int_handler
):
    signal.signal(signal.SIGINT, _leave)
