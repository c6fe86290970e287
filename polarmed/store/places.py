"""Where a result folder lies: what the store needs of a place, and a folder on disk as one."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import polars as pl

from polarmed.files import atomically, writing

CHUNK_BYTES = 1 << 22


class Place(Protocol):
    """Files under one root, named as in "effects/part-00000.parquet". Failures are OSErrors.

    A place is sent to workers on other machines.
    """

    @property
    def root(self) -> Path | str: ...

    def chunks(self, name: str) -> Iterator[bytes]:
        """The file's content, or a FileNotFoundError."""

    def exists(self, name: str) -> bool: ...

    def children(self, folder: str = "") -> list[str]:
        """The names directly in a folder; none if it does not exist."""

    def scan(self, names: Iterable[str]) -> pl.LazyFrame: ...

    def open_scratch(self, scratch: str) -> None: ...

    def publish(self, name: str, scratch: str) -> AbstractContextManager[Path]:
        """A local path to write to, which appears whole as ``name`` if ``scratch`` is open."""

    def write(self, name: str, content: bytes, *, only_new: bool = False) -> None:
        """Write a small file in place. With ``only_new``, an existing one is a FileExistsError."""

    def move(self, old: str, new: str) -> None: ...

    def remove(self, names: Iterable[str]) -> None:
        """Remove those that exist, and the top folders that this leaves empty."""

    def remove_tree(self, folder: str) -> None:
        """Remove what can be removed of a folder of scratch files."""


def read(place: Place, name: str) -> bytes | None:
    try:
        return b"".join(place.chunks(name))
    except (FileNotFoundError, NotADirectoryError):
        return None


@dataclass(frozen=True)
class Disk:
    root: Path

    def chunks(self, name: str) -> Iterator[bytes]:
        with (self.root / name).open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk

    def exists(self, name: str) -> bool:
        return (self.root / name).exists()

    def children(self, folder: str = "") -> list[str]:
        try:
            return os.listdir(self.root / folder)
        except FileNotFoundError:
            return []

    def scan(self, names: Iterable[str]) -> pl.LazyFrame:
        paths = [self.root / name for name in names]
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False)

    def open_scratch(self, scratch: str) -> None:
        (self.root / scratch).mkdir(parents=True)

    @contextlib.contextmanager
    def publish(self, name: str, scratch: str) -> Iterator[Path]:
        target = self.root / name
        with atomically(target, self.root / scratch) as temporary:
            yield temporary
            target.parent.mkdir(parents=True, exist_ok=True)

    def write(self, name: str, content: bytes, *, only_new: bool = False) -> None:
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        with (self.root / name).open("xb" if only_new else "wb") as file:
            file.write(content)

    def move(self, old: str, new: str) -> None:
        with writing(self.root / new):
            (self.root / new).parent.mkdir(exist_ok=True)
            os.replace(self.root / old, self.root / new)

    def remove(self, names: Iterable[str]) -> None:
        paths = [self.root / name for name in names]
        for path in paths:
            path.unlink(missing_ok=True)
        for folder in {path.parent for path in paths if path.parent.parent == self.root}:
            with contextlib.suppress(OSError):  # it holds something else too
                folder.rmdir()

    def remove_tree(self, folder: str) -> None:
        shutil.rmtree(self.root / folder, ignore_errors=True)
