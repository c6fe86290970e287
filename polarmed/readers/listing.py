"""The files that names, patterns and folders stand for."""

import glob
import os
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from polarmed.checks import show
from polarmed.errors import InputError, SpecError
from polarmed.readers.columnar import IPC, PARQUET
from polarmed.readers.formats import EXTENSIONS, data_files
from polarmed.readers.logged import table_format
from polarmed.readers.remote import is_url, without_secrets

Inputs = str | PathLike[str] | Sequence[str | PathLike[str]]


def list_inputs(inputs: Any) -> list[str]:
    listed = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not listed or not all(isinstance(name, str | PathLike) for name in listed):
        wrong = next((name for name in listed if not isinstance(name, str | PathLike)), inputs)
        raise SpecError(f"input={without_secrets(show(wrong))} is not a path, or a list of them.")
    return [fspath(name) for name in listed]


def localise(name: str) -> str:
    """Resolve ~, and any file:// URL that is not plain Parquet or Arrow, which Polars can take."""
    if name.startswith("file://"):
        path = Path(url2pathname(urlsplit(name).path))
        other = path.suffix.lower() in EXTENSIONS.keys() - {*PARQUET, *IPC}
        return str(path) if other or any(map(table_format, [path, *path.parents])) else name
    return name if is_url(name) or os.path.exists(name) else os.path.expanduser(name)


def _in_folder(folder: Path) -> list[Path]:
    files = [file for file in sorted(folder.rglob("*")) if file.is_file()]
    return [folder / name for name in data_files([f.relative_to(folder).as_posix() for f in files])]


def _expand(name: str) -> list[Path]:
    """A name that exists is never read as a pattern. Excel's ~$ files only mark a book as open."""
    if os.path.exists(name):
        matches = [Path(name)]
    else:
        found = map(Path, glob.glob(name, recursive=True))
        matches = sorted(path for path in found if not path.name.startswith("~$"))
    files = [file for one in matches for file in (_in_folder(one) if one.is_dir() else [one])]
    if not files:
        raise InputError(
            f"{name}: {'the folder holds no data files' if matches else 'no such file'}."
        )
    return list(dict.fromkeys(files))


def list_files(names: Sequence[str]) -> list[Path]:
    # A shell expands *.xlsx itself, and passes Excel's ~$ files on.
    names = [name for name in names if not Path(name).name.startswith("~$")] or names
    files = [file for name in names for file in _expand(name)]
    seen: set[Path] = set()
    for file in files:
        if (resolved := file.resolve()) in seen:
            raise SpecError(f"input names {file} twice, which would count its rows twice.")
        seen.add(resolved)
    return files
