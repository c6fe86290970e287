"""The Parquet files of a result: writing one with its record, and checking one against it."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypedDict

import polars as pl

from polarmed.errors import OutputError
from polarmed.store.places import Place

_READERS = 8  # an object store answers slowly, but to many at once
_MAGIC = b"PAR1"


class Part(NamedTuple):
    table: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.table}/part-{self.number:05d}.parquet"


class Record(TypedDict):
    """What the manifest says of a part. Format version 1 says nothing, which is None here."""

    size: int | None
    sha256: str | None
    rows: int | None


def write_part(place: Place, name: str, scratch: str, pieces: Iterable[pl.DataFrame]) -> Record:
    """Only one piece is in memory at a time."""
    with place.publish(name, scratch) as temporary:
        paths, rows = [], 0
        for number, piece in enumerate(pieces):
            paths.append(temporary.with_suffix(f".{number}"))
            piece.write_parquet(paths[-1])
            rows += piece.height
        if len(paths) == 1:
            paths.pop().rename(temporary)
        else:
            pl.scan_parquet(paths, glob=False, hive_partitioning=False).sink_parquet(temporary)
        for path in paths:
            path.unlink()
        with temporary.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return {"size": temporary.stat().st_size, "sha256": digest, "rows": rows}


def examine(place: Place, name: str, record: Record) -> Record | str:
    """The file's record if it is sound, and otherwise what is wrong with it."""
    digest, size, start, end = hashlib.sha256(), 0, b"", b""
    try:
        for chunk in place.chunks(name):
            digest.update(chunk)
            size, start, end = size + len(chunk), start or chunk[:4], (end + chunk[-4:])[-4:]
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    except OSError as error:
        raise OutputError(
            f"{place.root}/{name} cannot be read: {error.strerror or error}"
        ) from None
    if record["size"] not in (None, size):
        return f"is damaged: it has {size:,} bytes instead of {record['size']:,}"
    if record["sha256"] not in (None, digest.hexdigest()):
        return "is damaged: its content is not what was written"
    if (start, end) != (_MAGIC, _MAGIC) or size < 3 * len(_MAGIC):
        return "is damaged: it is cut short, or is not Parquet"
    return {"size": size, "sha256": digest.hexdigest(), "rows": record["rows"]}


def examine_all(place: Place, records: Mapping[str, Record]) -> dict[str, Record | str]:
    pool = ThreadPoolExecutor(_READERS, "polarmed")
    try:
        found = pool.map(lambda name: examine(place, name, records[name]), records)
        return dict(zip(records, found, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def in_key_order(frame: pl.LazyFrame, n_keys: int) -> pl.LazyFrame:
    return frame.sort([pl.nth(k) for k in range(n_keys)], maintain_order=True) if n_keys else frame


def scan_parts(place: Place, names: Sequence[str], n_keys: int) -> pl.LazyFrame:
    """One table, in the order of the call in memory."""
    return in_key_order(place.scan(names), n_keys if len(names) > 1 else 0)
