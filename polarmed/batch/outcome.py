"""How a job ended, and what it has to say about groups that failed or are in doubt."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from polarmed.batch.settings import JobSettings
from polarmed.errors import DiagnosticWarning, FitError, warn
from polarmed.results.doubts import describe_notes
from polarmed.results.messages import describe_counts
from polarmed.store.results import StoredResult


@dataclass(frozen=True)
class Outcome:
    stored: StoredResult
    shards_run: int  # by this attempt; the others were kept


def count_failed(statuses: Mapping[str, int]) -> int:
    return sum(statuses.values()) - statuses.get("ok", 0)


def check_failures(statuses: Mapping[str, int], max_failed: float | None) -> None:
    """An input without groups has failed altogether."""
    failed, total = count_failed(statuses), sum(statuses.values())
    if max_failed is None or (failed / total if total else 1) <= max_failed:
        return
    if not total:
        raise FitError(f"The input has no groups, and max_failed is {max_failed:g}.")
    raise FitError(
        f"{failed:,} of {total:,} groups have no result ({describe_counts(statuses)}), which is "
        f"more than the allowed share of {max_failed:g}. The groups table says why."
    )


def count_notes(stored: StoredResult) -> dict[str, int]:
    """How many groups have a note of each code, if the notes are stored."""
    if "notes" not in stored.tables:
        return {}
    n_keys = len(stored.manifest["by"])  # the code follows the keys, whatever their names
    noted = stored.tables["notes"].select(pl.nth(k) for k in range(n_keys + 1)).unique().collect()
    return dict(sorted(Counter(noted.to_series(n_keys)).items()))


def judge(settings: JobSettings, stored: StoredResult) -> None:
    """Raise or warn about the groups, whether this attempt ran them or kept them."""
    check_failures(stored.statuses, settings.get("max_failed"))
    if count_failed(stored.statuses):
        if settings.get("on_error") == "raise":
            check_failures(stored.statuses, 0)
        if settings.get("on_error") != "ignore":
            warn(
                f"Some groups have no result ({describe_counts(stored.statuses)}); "
                "the groups table says why."
            )
    if notes := count_notes(stored):
        text = f"Some results are in doubt ({describe_notes(notes)}); the notes table says why."
        warn(text, DiagnosticWarning)
