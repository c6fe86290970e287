"""Memory and time of reading CSV and a partitioned folder: python benchmarks/reading.py [MB]."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from harness import FORMULA, analysis, at_most, duration, in_new_process, race, row, start_table

import polarmed
from polarmed.readers.request import request_for
from polarmed.readers.source import open_source

BYTES_PER_ROW = 154


def survey(rows: int) -> pl.DataFrame:
    """The model's three columns, a key, a text with a comma in it, and four other numbers."""
    random = np.random.default_rng(0)
    numbers = {name: random.normal(size=rows) for name in ("x", "a", "m", "b", "c", "y", "d")}
    return pl.DataFrame({"run": np.arange(rows) // 200} | numbers).with_columns(
        town=pl.lit("Ayr, KA7")
    )


def read(path: Path, **arguments: str) -> int:
    """What a job does with its input."""
    source = open_source(path, request_for({"formula": FORMULA} | arguments, {}))
    return sum(batch.height for batch in source.batches([pl.all()]))


def peak_of_reading(path: Path) -> float:
    code = (
        "import polars as pl\n"
        "from polarmed.readers.request import request_for\n"
        "from polarmed.readers.source import open_source\n"
        f"source = open_source({str(path)!r}, request_for({{'formula': {FORMULA!r}}}, {{}}))\n"
        "for batch in source.batches([pl.all()]): pass"
    )
    return in_new_process(code)["mb"]


def peak_of_job(path: Path) -> float:
    out = tempfile.mkdtemp(dir=path.parent)
    call = f"{str(path)!r}, {FORMULA!r}, by='run', method='ols', inference='sobel', out={out!r}"
    return in_new_process(f"import polarmed; polarmed.run_job({call})")["mb"]


def memory(work: str, measure: Callable[[Path], float], small: Path, large: Path) -> None:
    once, tenfold = measure(small), measure(large)
    at_most(f"{work}, peak memory", f"{once:.0f} MB", "", once, 500, " MB")
    against = f"a tenth of the rows: {once:.0f} MB"
    at_most(f"{work}, ten times the rows", f"{tenfold:.0f} MB", against, tenfold / once, 1.5)


def text_file(folder: Path, megabytes: int) -> None:
    small, large = folder / "small.csv", folder / "large.csv"
    table = survey(megabytes * 10**6 // BYTES_PER_ROW)
    table.write_csv(small)
    times = race(
        {"ours": lambda: read(small), "polars": lambda: pl.read_csv(small, columns=list("xmy"))}, 21
    )
    work = f"3 columns of a {small.stat().st_size / 1e6:.0f} MB CSV"
    against = f"pl.read_csv: {duration(times['polars'])}"
    at_most(work, duration(times["ours"]), against, times["ours"] / times["polars"], 2)
    shutil.copy(small, large)
    with large.open("ab") as file:
        for k in range(1, 10):
            later = table.with_columns(pl.col("run") + k * table.height)
            later.write_csv(file, include_header=False)
    memory(work, peak_of_reading, small, large)
    polarmed.mediate(table.head(400), FORMULA, by="run", method="ols", inference="sobel")  # compile
    memory("A job on that file", peak_of_job, small, large)


def partitioned(folder: Path) -> None:
    part = survey(200).drop("run")
    for count in (100, 1000):
        for k in range(count):
            (leaf := folder / str(count) / f"run={k}").mkdir(parents=True)
            part.write_parquet(leaf / "0.parquet")
    times = race({n: lambda n=n: read(folder / n, by="run") for n in ("100", "1000")}, 3)
    row(
        "A folder of 1,000 Parquet files",
        duration(times["1000"]),
        f"100 files: {duration(times['100'])}",
        f"{times['1000'] / times['100']:.3g}×",
        "about 10×",
    )


def wide_table() -> None:
    narrow = survey(20_000).select("x", "m", "y").to_pandas()
    notes = np.array([f"note {k}" for k in range(len(narrow))], object)
    wide = narrow.join(pa.table({f"n{k}": notes for k in range(300)}).to_pandas().astype(object))
    calls = {"wide": wide, "narrow": narrow}
    times = race({k: analysis(v, method="ols", inference="sobel") for k, v in calls.items()}, 5)
    row(
        "A call on pandas, with 300 other columns",
        duration(times["wide"]),
        f"without them: {duration(times['narrow'])}",
        f"{times['wide'] / times['narrow']:.3g}×",
        "",
    )


if __name__ == "__main__":
    start_table()
    with tempfile.TemporaryDirectory() as scratch:
        text_file(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 154)
        partitioned(Path(scratch))
    wide_table()
