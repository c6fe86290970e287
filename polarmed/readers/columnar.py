"""Parquet and Arrow IPC files, scanned lazily."""

from pathlib import Path

import polars as pl

from polarmed.errors import InputError
from polarmed.frames.inputs import from_arrow, is_ordered, with_order

PARQUET = (".parquet", ".pq", ".parq")
IPC = (".arrow", ".ipc", ".feather", ".arrows")
READ_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError)


def unreadable(file: object, error: BaseException) -> InputError:
    reason = (str(error).splitlines() or [type(error).__name__])[0]
    return InputError(f"{file} cannot be read; it may be cut short or damaged: {reason}")


def _ordered_categories(path: Path, names: list[str], parquet: bool) -> dict[str, pl.DataType]:
    """Polars drops the order of the categories that pandas, R and Arrow write."""
    import pyarrow.dataset as ds

    dataset = ds.dataset(str(path), format="parquet" if parquet else "ipc")
    ordered = [name for name in names if is_ordered(dataset.schema.field(name).type)]
    return dict(from_arrow(dataset.to_table(columns=ordered)).schema) if ordered else {}


def scan_columnar(path: Path, parquet: bool) -> pl.LazyFrame:
    try:
        with path.open("rb") as file:
            stream = not parquet and file.read(6) != b"ARROW1"
        if stream:
            import pyarrow as pa

            return from_arrow(pa.ipc.open_stream(str(path)).read_all()).lazy()
        scan = pl.scan_parquet if parquet else pl.scan_ipc
        frame = scan(path.absolute(), glob=False, hive_partitioning=False)
        unordered = [
            name for name, dtype in frame.collect_schema().items() if dtype == pl.Categorical
        ]
        return (
            with_order(frame, _ordered_categories(path, unordered, parquet)) if unordered else frame
        )
    except READ_ERRORS as error:
        raise unreadable(path, error) from None


def scan_remote(url: str) -> pl.LazyFrame:
    """Object stores, with their globs, folders and credentials, are left to Polars."""
    name = url.split("?")[0].lower()
    if name.endswith((".csv", ".tsv", ".txt", ".gz", ".xlsx", ".sav", ".dta")):
        raise InputError(
            f"{public_name(url)}: only Parquet and Arrow IPC are read from a URL. "
            "Download it first."
        )
    try:
        frame = pl.scan_ipc(url) if name.endswith(IPC) else pl.scan_parquet(url)
        frame.collect_schema()
    except READ_ERRORS as error:
        raise unreadable(public_name(url), error) from None
    return frame


def public_name(url: str) -> str:
    """A URL without its password or signature, fit for a manifest."""
    scheme, rest = url.split("?")[0].split("://", 1)
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"
