"""Deal groups into shards on disk, in one pass over the input, and analyse one shard."""

import io
import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polarmed._version import __version__
from polarmed.batch.inputs import JobInput
from polarmed.engine.analysis import analyse
from polarmed.errors import OutputError, PolarmedError
from polarmed.frames.keys import find_groups, hash_keys
from polarmed.frames.values import as_labels, complete_rows, distinct_levels, level_codes
from polarmed.results.messages import count_statuses, report_failures
from polarmed.spec.plan import Plan
from polarmed.store.folder import part_path, write_json, write_part, writing
from polarmed.store.results import table_pieces

_ROW = "row"  # the plan's own columns are named by number
_LENGTH_BYTES = 8


def default_shards(rows: int) -> int:
    """A quarter of a million rows each; and for smaller jobs, enough to resume and to spread."""
    return max(1, -(-rows // 250_000), min(16, rows // 10_000))


def _append(path: Path, frame: pl.DataFrame) -> None:
    content = frame.write_ipc(None).getvalue()
    with writing(path.parent), path.open("ab") as file:
        file.write(len(content).to_bytes(_LENGTH_BYTES) + content)


def _pieces(path: Path) -> Iterator[pl.DataFrame]:
    with path.open("rb") as file:
        while length := int.from_bytes(file.read(_LENGTH_BYTES)):
            yield pl.read_ipc(io.BytesIO(file.read(length)))


def deal(given: JobInput, plan: Plan, shards: int, wanted: Collection[int], scratch: Path) -> Plan:
    """Write the ``wanted`` shards' rows; return the plan with the whole input's levels."""
    empty = given.empty()
    for shard in wanted:
        _append(scratch / f"{shard}.rows", empty.with_columns(pl.lit(None, pl.Int64).alias(_ROW)))
    categorical = [
        (k, variable) for k, variable in enumerate(plan.variables) if variable.categorical
    ]
    found = {variable.name: empty.to_series(k) for k, variable in categorical}
    n_keys, first = len(plan.having("by")), 0
    for batch in given.batches():
        columns = batch.get_columns()
        group, shard_of = np.zeros(batch.height, np.int64), np.zeros(1, np.int64)
        if n_keys:
            keys, group = find_groups(columns[-n_keys:])
            shard_of = (hash_keys(keys) % np.uint64(shards)).astype(np.int64)
        complete = pl.Series(complete_rows(plan, columns, group)[0] if categorical else [])
        for k, variable in categorical:
            seen = found[variable.name]
            found[variable.name] = distinct_levels(
                variable, seen.append(columns[k].filter(complete).cast(seen.dtype))
            )
        numbered = batch.hstack(
            [pl.Series(_ROW, first + np.arange(batch.height)), pl.Series("shard", shard_of[group])]
        )
        for (shard,), rows in numbered.partition_by(
            "shard", as_dict=True, include_key=False
        ).items():
            if shard in wanted:
                _append(scratch / f"{shard}.rows", rows)
        first += batch.height
    levels = {v.name: tuple(as_labels(found[v.name])) for _, v in categorical} | dict(plan.levels)
    for _, variable in categorical:  # refuse a level that the caller left out before any work
        level_codes(variable, found[variable.name], levels[variable.name])
    return replace(plan.without_expressions(), levels=levels)


@dataclass(frozen=True)
class ShardTask:
    """All that a worker needs; it is sent to other machines."""

    plan: Plan
    tables: tuple[str, ...]
    at: Any
    root: Path
    scratch: Path
    receipts: Path
    version: str = __version__

    def __call__(self, shard: int) -> None:
        """Write the shard's parts, and then its receipt."""
        if self.version != __version__:
            raise PolarmedError(
                f"A worker has polarmed {__version__}, not {self.version}. "
                "Install the same version."
            )
        path = self.scratch / f"{shard}.rows"
        if not path.exists():
            raise OutputError(
                f"A worker cannot see {self.root}. All workers need that folder at the same path."
            )
        *columns, rows = pl.concat(_pieces(path)).get_columns()
        analysis = analyse(self.plan, columns)
        if self.plan.options.on_error == "raise" or not self.plan.having("by"):
            report_failures(analysis)
        analysis = replace(
            analysis, sample=replace(analysis.sample, rows=rows.to_numpy()[analysis.sample.rows])
        )
        for table in self.tables:
            write_part(
                part_path(self.root, table, shard),
                self.scratch,
                table_pieces(analysis, table, self.at),
            )
        write_json(self.receipts / f"{shard}.json", self.scratch, count_statuses(analysis))


def read_receipt(receipts: Path, shard: int) -> dict[str, int] | None:
    """The shard's count of groups by status, if it was finished."""
    try:
        return json.loads((receipts / f"{shard}.json").read_text())
    except (OSError, ValueError):
        return None
