"""Local files that appear whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from polarmed.errors import OutputError


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn a failure to write into an error that says where."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:  # Polars wraps a full disk in the latter
        reason = getattr(error, "strerror", None) or error
        raise OutputError(
            f"Cannot write to {target}: {reason}. Whatever was finished is kept; "
            "remove the cause and run again."
        ) from error


@contextlib.contextmanager
def atomically(target: Path, scratch: Path) -> Iterator[Path]:
    """Give a path in ``scratch`` to write to, and move it to ``target`` once it is on disk."""
    temporary = scratch / f".{uuid.uuid4().hex}.tmp"
    with writing(target):
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
