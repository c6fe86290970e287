"""Tables whose log says which of their files count. Read as plain files, they repeat rows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from polarmed.errors import InputError
from polarmed.readers.columnar import READ_ERRORS, unreadable
from polarmed.readers.request import need

_LOGS = {
    "Delta": "_delta_log",
    "Iceberg": "metadata/*.metadata.json*",
    "Hudi": ".hoodie",
    "Paimon": "snapshot/snapshot-*",
    "Lance": "_versions/*.manifest",
    "Spark Structured Streaming": "_spark_metadata",
}


def table_format(folder: Path) -> str | None:
    for name, pattern in _LOGS.items():
        first, _, rest = pattern.partition("/")
        if (folder / first).is_dir() and (not rest or any((folder / first).glob(rest))):
            return name
    return None


def refuse_table(folder: Path, name: str) -> InputError:
    remedy = (
        "Name that folder alone as the input."
        if name == "Delta"
        else "Read it with a tool for that format, and pass on the frame or a Parquet file."
    )
    return InputError(
        f"{folder} is a table of {name}, whose files may include deleted and superseded rows. "
        f"{remedy}"
    )


def refuse_files_of_tables(files: Sequence[Path]) -> None:
    """For Parquet files that were gathered from folders, patterns or lists."""
    folders = {parent for file in files for parent in file.absolute().parents}
    for folder in sorted(folders):
        if name := table_format(folder):
            raise refuse_table(folder, name)
    for file in files:
        if file.name.startswith("ducklake-"):
            raise refuse_table(file.parent, "DuckLake")


def scan_delta(location: str, name: str, options: Any = None) -> pl.LazyFrame:
    """The table's present version, which later writes do not change."""
    deltalake = need("deltalake", "delta", f"the Delta table {name}")
    try:
        table = deltalake.DeltaTable(location, storage_options=options)
        frame = pl.scan_delta(table, storage_options=options)
        frame.collect_schema()
    except (*READ_ERRORS, deltalake.exceptions.DeltaError) as error:
        raise unreadable(f"The Delta table {name}", error) from None
    return frame
