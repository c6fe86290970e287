"""What the tests of jobs share."""

from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal
from support import sample

import polarmed

FORMULA = "y ~ m(m) + x + covariates(arm)"
CALL = {"by": "g", "n_boot": 99}
JOB = CALL | {"out": "out", "shards": 4}


def write_input():
    """Twelve shuffled groups, one of which lacks a level."""
    frame = sample(40, 12).sample(fraction=1, shuffle=True, seed=0)
    frame = frame.with_columns(arm=pl.when(g=3, arm="a").then(pl.lit("b")).otherwise("arm"))
    frame.write_parquet("in.parquet")
    return frame


def shifted(data, group):
    """With other outcomes in one group."""
    return data.with_columns(y=pl.when(g=group).then(pl.col("y") + pl.col("m")).otherwise("y"))


def run(input="in.parquet", **changes):
    return polarmed.run_job(input, FORMULA, **JOB | changes)


def collect(stored):
    return dict(zip(stored.tables, pl.collect_all(stored.tables.values()), strict=True))


def same_tables(first, second):
    return first.keys() == second.keys() and all(
        table.equals(second[name]) and table.schema == second[name].schema
        for name, table in first.items()
    )


def assert_stored(result, tables=("effects", "groups")):
    stored = polarmed.read_results("out")
    for table in tables:
        assert_frame_equal(stored.tables[table].collect(), getattr(result, table), check_exact=True)


def stamps(table="effects"):
    return {path: path.stat().st_mtime_ns for path in Path("out", table).glob("*")}


def rewritten(before):
    """The numbers of the shards whose parts are not those of ``before``."""
    now = stamps()
    return [int(path.stem[5:]) for path in sorted(before) if now[path] != before[path]]
