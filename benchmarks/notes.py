"""What the notes add to the time of a clean run."""

import functools
import warnings

from harness import FORMULA, analysis, at_most, duration, race, row, start_table

import polarmed
from polarmed.notes import find_notes


def measure(n: int, groups: int, rounds: int) -> tuple[float, float]:
    """Seconds for the notes, and for the rest of the call, which includes them."""
    data, by = polarmed.simulate(n, runs=groups, seed=n), "run" if groups > 1 else None
    finished = polarmed.mediate(data, FORMULA, by=by, progress=False)._analysis
    notes = functools.partial(find_notes, finished)
    seconds = race({"call": analysis(data, by=by), "notes": notes}, rounds)
    return seconds["notes"], seconds["call"] - seconds["notes"]


def main() -> None:
    warnings.simplefilter("ignore", polarmed.DiagnosticWarning)
    start_table()
    for n, groups in ((50, 2000), (200, 2000), (5000, 50)):
        notes, rest = measure(n, groups, 5)
        work = f"Notes for {groups:,} clean groups of {n:,} rows"
        at_most(work, duration(notes), f"the rest of the call: {duration(rest)}", notes / rest, 0.1)
    notes, rest = measure(89, 1, 200)
    against = f"the rest of the call: {duration(rest)}"
    row(
        "Notes for one clean sample of 89 rows",
        duration(notes),
        against,
        f"{notes / rest:.3g}×",
        "",
    )


if __name__ == "__main__":
    main()
