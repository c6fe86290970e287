"""A Parquet-to-Parquet job of 100,000 groups of 200 rows: python benchmarks/batch.py [GROUPS]."""

import sys
import tempfile
from pathlib import Path

from harness import FORMULA, analysis, at_most, duration, in_new_process, race, row, start_table

import polarmed


def job(folder: Path, groups: int) -> dict[str, float]:
    """The rows are shuffled, so that every group is spread over the whole file."""
    path = folder / f"{groups}.parquet"
    polarmed.simulate(200, runs=groups).sample(fraction=1, shuffle=True, seed=0).write_parquet(path)
    flags = [
        "run",
        str(path),
        "--formula",
        FORMULA,
        "--by",
        "run",
        "--out",
        str(folder / str(groups)),
    ]
    return in_new_process(f"from polarmed.cli.main import main; assert main({flags!r}) == 0")


def main(groups: int) -> None:
    start_table()
    in_memory = {"call": analysis(polarmed.simulate(200, runs=groups // 20), by="run")}
    with tempfile.TemporaryDirectory() as folder:
        before = race(in_memory, 2)["call"]
        tenth, whole = (job(Path(folder), count) for count in (groups // 10, groups))
        per_group = (before + race(in_memory, 2, warm=False)["call"]) / 2 / (groups // 20)
    work, seconds = f"{groups:,} groups of 200", whole["wall"]
    at_most(
        f"{work}, per group",
        duration(seconds / groups),
        f"in memory: {duration(per_group)}",
        seconds / groups / per_group,
        1.3,
    )
    row(
        f"{work}, in all",
        duration(seconds),
        f"a tenth of the job: {duration(tenth['wall'])}",
        f"{seconds / tenth['wall']:.3g}×",
        "about 10×",
    )
    at_most(
        f"{work}, peak memory",
        f"{whole['mb']:.0f} MB",
        f"a tenth of the job: {tenth['mb']:.0f} MB",
        whole["mb"] / tenth["mb"],
        2,
    )
    at_most(f"{work}, peak memory", f"{whole['mb']:.0f} MB", "", whole["mb"], 2000, " MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
