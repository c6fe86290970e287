"""The exceptions and the warnings that polarmed raises."""

import sys
import warnings
from pathlib import Path


class PolarmedError(Exception):
    """The base of every error that polarmed raises on purpose."""


class SpecError(PolarmedError, ValueError):
    """The call is wrong; the message names the argument, its value and the remedy."""


class FitError(PolarmedError, RuntimeError):
    """The data do not allow the analysis. ``status`` is what `groups` would have shown."""

    def __init__(self, message: str, status: str | None = None) -> None:
        super().__init__(message)
        self.status = status


class InputError(PolarmedError, ValueError):
    """A file cannot be read, or could be read in more than one way."""


class OutputError(PolarmedError, RuntimeError):
    """A result folder cannot be used: it is busy, foreign, unfinished or another job's."""


class MediationWarning(UserWarning):
    """Some groups have no result, or a result needs care."""


class DiagnosticWarning(UserWarning):
    """A result stands, but the data give reason to doubt it; ``result.notes`` says why.

    It is no `MediationWarning`, so a program that turns those into errors keeps running.
    """


def warn(message: str, category: type[Warning] = MediationWarning) -> None:
    """Issue a warning that points at the caller's line, outside this package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
