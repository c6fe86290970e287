"""Too few rows, or clusters, in a level of an exposure or a moderator."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Flags, Floats
from polarmed.notes.evidence import Evidence
from polarmed.notes.findings import Finding

CODE = "rare_level"
_FEWEST_ROWS = 10
_FEWEST_CLUSTERS = 7

_MESSAGE = (
    "{term} {level} in only {count} {units}. A comparison with so few has an interval that is too "
    "narrow, and one odd row can decide it. Merge levels or add rows; until then, use level=0.99."
)


def _count(evidence: Evidence, rows: Flags) -> Floats:
    if not len(evidence.sample.cluster):
        return evidence.sums(rows)
    present = np.bincount(evidence.cluster, rows) > 0
    return np.bincount(evidence.group_of_cluster, present, len(evidence.sizes)).astype(float)


def _levels(evidence: Evidence, name: str) -> tuple[list[str], list[Flags], Flags] | None:
    """A variable's levels in words, their rows, and the groups in which it has levels at all."""
    if name in evidence.sample.levels:
        words = [f"is {level!r}" for level in evidence.sample.levels[name]]
        return words, evidence.level_rows(name), evidence.ok
    column = evidence.model.names.index(name)
    facts = evidence.facts[:, :, column]
    indicator = facts[survey.TIED_SHARE] >= 0.5
    if not indicator.any():
        return None
    usual = evidence.observed[column] == facts[survey.MIDDLE][evidence.group]
    return ["leaves its usual value", "has its usual value"], [~usual, usual], indicator


def check(evidence: Evidence) -> Iterator[Finding]:
    clustered = len(evidence.sample.cluster) > 0
    fewest = _FEWEST_CLUSTERS if clustered else _FEWEST_ROWS
    for variable in evidence.analysis.plan.having("x", "moderator"):
        if (levels := _levels(evidence, variable.name)) is None:
            continue
        words, rows, applies = levels
        counts = np.array([_count(evidence, each) for each in rows])
        counts[counts == 0] = np.inf
        rarest, count = counts.argmin(axis=0), counts.min(axis=0)
        groups = np.flatnonzero(applies & (count < fewest))
        values = {
            "level": np.array(words)[rarest[groups]],
            "count": count[groups],
            "units": "of the clusters" if clustered else "of the rows",
        }
        yield Finding(CODE, groups, None, variable.name, _MESSAGE, values)
