"""Reasons to doubt a result whose status is ok: one file per check, and their registry. Internal.

docs/notes.md gives each rule, and pipelines/validation/messy_data.py measures it.
"""

from collections.abc import Callable, Iterable

import numpy as np

from polarmed.engine.analysis import Analysis
from polarmed.notes import (
    few_clusters,
    leverage,
    lost_level,
    missing_code,
    rare_level,
    small_sample,
    ties,
    uneven_spread,
    within_cluster,
)
from polarmed.notes.evidence import Evidence
from polarmed.notes.findings import SCHEMA, Finding, count_notes, notes_frame

# In the order in which a group's notes are listed: faults of the data before their symptoms.
# `uneven_spread` must follow `ties`, since it passes over what that has explained.
REGISTRY: dict[str, Callable[[Evidence], Iterable[Finding]]] = {
    module.CODE: module.check
    for module in (
        missing_code,
        leverage,
        ties,
        uneven_spread,
        within_cluster,
        lost_level,
        rare_level,
        few_clusters,
        small_sample,
    )
}


def find_notes(analysis: Analysis) -> list[Finding]:
    """Run every check. The list is empty if no group has a note, and no text is written yet."""
    evidence = Evidence(analysis)
    if not evidence.ok.any():
        return []
    with np.errstate(all="ignore"):  # failed groups carry NaN and leftovers
        found = [finding for check in REGISTRY.values() for finding in check(evidence)]
    return [finding for finding in found if len(finding.groups)]


__all__ = ["REGISTRY", "SCHEMA", "Finding", "count_notes", "find_notes", "notes_frame"]
