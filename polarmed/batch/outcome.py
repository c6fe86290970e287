"""How a job ended, and whether too many of its groups have no result."""

from collections.abc import Mapping
from dataclasses import dataclass

from polarmed.errors import FitError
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
