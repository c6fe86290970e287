"""Files, globs, folders and URLs as one lazy frame."""

import glob
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from polarmed.checks import show
from polarmed.errors import InputError, SpecError
from polarmed.readers.cells import type_columns, whole_numbers_or_text
from polarmed.readers.columnar import (
    IPC,
    PARQUET,
    READ_ERRORS,
    public_name,
    scan_columnar,
    scan_remote,
    unreadable,
)
from polarmed.readers.delimited import read_delimited
from polarmed.readers.excel import read_excel
from polarmed.readers.request import READ_OPTIONS, Request, fold
from polarmed.readers.statistical import READERS, read_statistical

Inputs = str | PathLike[str] | Sequence[str | PathLike[str]]
_KINDS = {
    **dict.fromkeys(PARQUET, "Parquet"),
    **dict.fromkeys(IPC, "Arrow IPC"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "Excel"),
    **dict.fromkeys(READERS, "statistical"),
    **dict.fromkeys((".csv", ".tsv", ".gz"), "text"),
}
_ROWS_AT_ONCE = 500_000


def is_url(name: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name) is not None


def list_inputs(inputs: Any) -> list[str]:
    listed = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not listed or not all(isinstance(name, str | PathLike) for name in listed):
        raise SpecError(f"input={show(inputs)} is not a path, or a list of them.")
    return [fspath(name) for name in listed]


def _expand(name: str) -> list[Path]:
    """A name that exists is never read as a pattern."""
    matches = (
        [Path(name)] if Path(name).exists() else sorted(map(Path, glob.glob(name, recursive=True)))
    )
    files: list[Path] = []
    for match in matches:
        inside = (
            file
            for file in sorted(match.rglob("*"))
            if file.suffix.lower() in _KINDS and file.is_file()
            if not any(
                part[0] in "._" and "=" not in part for part in file.relative_to(match).parts
            )
        )
        files += inside if match.is_dir() else [match]
    if not files:
        raise InputError(
            f"{name}: {'the folder holds no data files' if matches else 'no such file'}."
        )
    return list(dict.fromkeys(files))


def _kind(path: Path) -> str:
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty.")
    if path.suffix.lower() in _KINDS:
        return _KINDS[path.suffix.lower()]
    with path.open("rb") as file:
        return {b"PAR1": "Parquet", b"ARRO": "Arrow IPC"}.get(file.read(4), "text")


def _partitions(files: Sequence[Path]) -> list[pl.Series]:
    """The values in folder names like site=north, by file."""
    found = [
        dict(part.split("=", 1) for part in file.parent.parts if "=" in part) for file in files
    ]
    _check_same(
        [str(file) for file in files], [dict.fromkeys(values) for values in found], "partition"
    )
    return [
        whole_numbers_or_text(
            pl.Series([unquote(values[name]) for values in found]).replace(
                "__HIVE_DEFAULT_PARTITION__", None
            )
        ).alias(unquote(name))
        for name in found[0]
    ]


def _check_same(
    files: Sequence[str], schemas: Sequence[Mapping[str, Any]], what: str = "column"
) -> None:
    first = schemas[0]
    for file, schema in zip(files, schemas, strict=True):
        for name in (*first, *schema):
            if name not in first or name not in schema:
                verb = "has" if name in schema else "lacks"
                raise InputError(f"{file} {verb} the {what} {name!r}, unlike {files[0]}.")
            if schema[name] != first[name]:
                raise InputError(
                    f"{file} has {name!r} as {schema[name]}, but {files[0]} as {first[name]}."
                )


@dataclass(frozen=True)
class Source:
    frame: pl.LazyFrame
    names: list[str]
    files: list[Path]  # empty for URLs
    parts: list[pl.LazyFrame]  # one per name, if they are read lazily

    def blame(self, error: BaseException) -> BaseException:
        """Find the file behind an error in the middle of reading, if there is one."""
        for name, part in zip(self.names, self.parts, strict=False):
            try:
                for _ in part.collect_batches():
                    pass
            except READ_ERRORS as cause:
                return unreadable(name, cause)
        return error

    def batches(self, expressions: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        try:
            yield from self.frame.select(expressions).collect_batches(
                chunk_size=_ROWS_AT_ONCE, maintain_order=True
            )
        except READ_ERRORS as error:
            raise self.blame(error) from None

    def count_rows(self) -> int:
        try:
            return int(self.frame.select(pl.len()).collect().item())
        except READ_ERRORS as error:
            raise self.blame(error) from None

    def empty(self, expressions: Sequence[pl.Expr]) -> pl.DataFrame:
        return pl.DataFrame(schema=self.frame.select(expressions).collect_schema())

    def fingerprint(self) -> str:
        """Of the files' contents and partitions, not of their places or dates."""
        digest = hashlib.sha256()
        for file in self.files:
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
            digest.update(repr([part for part in file.parent.parts if "=" in part]).encode())
        for batch in () if self.files else self.batches([pl.all()]):
            digest.update(batch.write_ndjson().encode())
        return f"sha256:{digest.hexdigest()}"


def _wanted(
    frames: Sequence[pl.LazyFrame], names: Sequence[str], request: Request
) -> list[pl.LazyFrame]:
    schemas = [frame.collect_schema() for frame in frames]
    _check_same(names, schemas)
    columns = schemas[0].names()
    places = request.match(columns, names[0])
    return [
        frame.select(
            pl.nth(schema.names().index(columns[k])).alias(name) for name, k in places.items()
        )
        for frame, schema in zip(frames, schemas, strict=True)
    ]


def _open_files(files: list[Path], request: Request) -> Source:
    names, kinds = list(map(str, files)), list(map(_kind, files))
    _check_same(names, [{"format": kind} for kind in kinds])
    kind = kinds[0]
    usable = {"text": READ_OPTIONS[:4], "Excel": READ_OPTIONS[2:], "statistical": ("encoding",)}
    for option in READ_OPTIONS:
        if getattr(request, option) is not None and option not in usable.get(kind, ()):
            raise SpecError(f"{option} has no use for {names[0]}, a {kind} file. Leave it out.")
    if kind in ("text", "Excel"):
        grids = [
            (read_delimited if kind == "text" else read_excel)(file, request) for file in files
        ]
        _check_same(names, [dict.fromkeys(map(fold, grid.header)) for grid in grids])
        return Source(type_columns(grids, request).lazy(), names, files, [])
    if kind == "statistical":
        headers, tables = zip(*(read_statistical(file, request) for file in files), strict=True)
        _check_same(names, [dict.fromkeys(header) for header in headers])
        frames = [table.lazy() for table in tables]
    else:
        frames = [scan_columnar(file, kind == "Parquet") for file in files]
        stored = frames[0].collect_schema()
        keys = [values for values in _partitions(files) if values.name not in stored]
        frames = [
            frame.with_columns(
                pl.lit(values[k], values.dtype).alias(values.name) for values in keys
            )
            for k, frame in enumerate(frames)
        ]
    frames = _wanted(frames, names, request)
    return Source(pl.concat(frames), names, files, frames)


def open_source(inputs: Inputs, request: Request) -> Source:
    names = list_inputs(inputs)
    if all(map(is_url, names)):
        public = list(map(public_name, names))
        frames = _wanted(list(map(scan_remote, names)), public, request)
        return Source(pl.concat(frames), public, [], frames)
    if any(map(is_url, names)):
        raise SpecError("input mixes URLs and local files. Give one kind.")
    try:
        files = [file for name in names for file in _expand(name)]
        seen: set[Path] = set()
        for file in files:
            if file.resolve() in seen:
                raise SpecError(f"input names {file} twice, which would count its rows twice.")
            seen.add(file.resolve())
        return _open_files(files, request)
    except OSError as error:
        raise InputError(
            f"{error.filename or names[0]} cannot be read: {error.strerror or error}"
        ) from None


def scan(
    inputs: Inputs,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] | None = None,
    sheet: str | None = None,
) -> pl.LazyFrame:
    """Open Parquet, Arrow IPC, CSV, Excel, SPSS, Stata or SAS files as one LazyFrame.

    These are the readers of the command line. Here they do not know the model, so a column with
    any stray text is a text column.

    Parameters
    ----------
    inputs
        Files, globs, folders (Hive partitions become columns) or object-store URLs.
    encoding, separator, decimal
        How a text file is written, if that is not to be detected.
    missing
        The texts that mean a missing value in any column, besides an empty cell.
    sheet
        The name of a workbook's sheet.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = "Wave 1\\nid;score\\n007;1,5\\n008;#N/A\\n"
    >>> _ = Path("saved.csv").write_text(text, encoding="utf-16")
    >>> polarmed.scan("saved.csv").collect().rows()
    [('007', 1.5), ('008', None)]
    """
    return open_source(
        inputs, Request({}, True, encoding, separator, decimal, missing, sheet)
    ).frame
