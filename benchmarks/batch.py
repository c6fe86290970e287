"""A Parquet-to-Parquet job of 100,000 groups of 200 rows, and an update of one of its groups."""

import argparse
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

import polars as pl
from harness import FORMULA, analysis, at_most, duration, in_new_process, race, row, start_table

import polarmed

ROOT = Path(__file__).parents[1]
BEFORE_CHECKSUMS = "5d98277"  # the last release whose jobs kept no digests of rows and parts


def write_input(path: Path, groups: int) -> Path:
    """The rows are shuffled, so that every group is spread over the whole file."""
    polarmed.simulate(200, runs=groups).sample(fraction=1, shuffle=True, seed=0).write_parquet(path)
    return path


def change_one_group(path: Path) -> None:
    changed = pl.when(run=7).then(pl.col("y") + pl.col("m")).otherwise("y")
    pl.read_parquet(path).with_columns(y=changed).write_parquet(path)


def job(path: Path, out: Path, *extra: str, source: Path = ROOT) -> dict[str, float]:
    flags = ["run", str(path), "--formula", FORMULA, "--by", "run", "--out", str(out), *extra]
    return in_new_process(
        f"import sys; sys.path.insert(0, {str(source)!r})\n"
        f"from polarmed.cli.main import main; assert main({flags!r}) == 0"
    )


def check_out(revision: str, folder: Path) -> Path | None:
    """That revision's package with its kernels compiled, if this is a clone that has it."""
    if shutil.which("git") is None:
        return None
    done = subprocess.run(["git", "-C", ROOT, "archive", revision, "polarmed"], capture_output=True)
    if done.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder / "earlier", filter="data")
    job(write_input(folder / "few.parquet", 10), folder / "warm", source=folder / "earlier")
    return folder / "earlier"


def compare_revisions(work: str, path: Path, folder: Path, revision: str, rounds: int) -> None:
    earlier = check_out(revision, folder)
    if earlier is None:
        row(f"{work}, in all", "", f"{revision} is not in this clone", "", "not run")
        return

    def timed(source: Path) -> float:
        shutil.rmtree(folder / "race", ignore_errors=True)
        return job(path, folder / "race", source=source)["wall"]

    found = race({"now": lambda: timed(ROOT), "then": lambda: timed(earlier)}, rounds, warm=False)
    against = f"revision {revision}: {duration(found['then'])}"
    at_most(f"{work}, in all", duration(found["now"]), against, found["now"] / found["then"], 1.05)


def main(groups: int, revision: str, rounds: int, folder: Path) -> None:
    start_table()
    work = f"{groups:,} groups of 200"
    in_memory = {"call": analysis(polarmed.simulate(200, runs=groups // 20), by="run")}
    before = race(in_memory, 2)["call"]
    tenth = job(write_input(folder / "tenth.parquet", groups // 10), folder / "tenth")
    path = write_input(folder / "whole.parquet", groups)
    whole = job(path, folder / "whole")
    per_group = (before + race(in_memory, 2, warm=False)["call"]) / 2 / (groups // 20)
    seconds, peak = whole["wall"], f"{whole['mb']:.0f} MB"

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
    against = f"a tenth of the job: {tenth['mb']:.0f} MB"
    at_most(f"{work}, peak memory", peak, against, whole["mb"] / tenth["mb"], 2)
    at_most(f"{work}, peak memory", peak, "", whole["mb"], 2000, " MB")

    change_one_group(path)
    update = job(path, folder / "whole", "--update")["wall"]
    against = f"the full job: {duration(seconds)}"
    at_most(f"{work}, --update of one group", duration(update), against, update / seconds, 0.15)
    if rounds:
        compare_revisions(work, path, folder, revision, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="?", type=int, default=100_000)
    parser.add_argument("--against", default=BEFORE_CHECKSUMS, help="a revision to race with")
    parser.add_argument("--rounds", type=int, default=1, help="of that race; 0 leaves it out")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(flags.groups, flags.against, flags.rounds, Path(scratch))
