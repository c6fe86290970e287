"""Too few rows, or too few events, for the stated error rate."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels.compile import Flags
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding

CODE = "small_sample"
_FEWEST_ROWS, _FEWEST_SPARE_ROWS = 30, 20
_FEWEST_EVENTS, _EVENTS_PER_TERM = 8, 3

_ROWS = (
    "There are only {n} rows for the {p} coefficients in the equation for {outcome}. With so few, "
    "the interval can miss the effect up to twice as often as it should. Add rows, merge groups or "
    "drop terms; until then, use level=0.99 for what a 95% interval should give."
)
_EVENTS = (
    "The equation for {outcome} rests on about {events} events, or rows against its trend, for {p} "
    "coefficients. Its slopes are then too large on average and its intervals unreliable. Add "
    "rows, merge groups or drop terms."
)


def _few_events(evidence: Evidence, regression: Regression, asked: Flags) -> Finding:
    values, equation = evidence.analysis.row_values, regression.equation
    if equation.estimator.family == "binomial":
        # About the number of events if they are rare, and small near separation too.
        events = evidence.sums(np.abs(values.residual[regression.index])) / 2
    else:
        events = evidence.sums(values.data[equation.outcome] > 0)
    p = evidence.analysis.outcome.rank[:, regression.index]
    groups = np.flatnonzero(
        asked & (events < np.maximum(_FEWEST_EVENTS, _EVENTS_PER_TERM * (p - 1)))
    )
    found = {"events": np.ceil(events[groups]), "p": p[groups]}
    return Finding(CODE, groups, regression.outcome, None, _EVENTS, found)


def check(evidence: Evidence) -> Iterator[Finding]:
    n, rank = evidence.sizes, evidence.analysis.outcome.rank
    few = evidence.ok & (n < np.maximum(_FEWEST_ROWS, rank.max(axis=1) + _FEWEST_SPARE_ROWS))
    if few.any():
        widest = rank.argmax(axis=1)
        for e in np.unique(widest[few]):
            groups = np.flatnonzero(few & (widest == e))
            values = {"n": n[groups], "p": rank[groups, e]}
            yield Finding(CODE, groups, evidence.regressions[e].outcome, None, _ROWS, values)
    for regression in evidence.regressions:
        if not regression.equation.estimator.identity_link:
            yield _few_events(evidence, regression, evidence.ok & ~few)
