"""A floor, a ceiling, counts or few values distort a robust fit, or many replicates are tied."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Flags, Ints
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding
from polarmed.notes.refits import Refit

CODE = "ties"
_TOLERANT = ("mm", "winsorized")  # the others collapse onto a lattice, or model its ties as a tail
_HEAVY_TIES = 0.401
_HEAVY_END = 0.251
_APART = 1.2  # standard errors between this fit and least squares
_TIED_REPLICATES = 0.2

_SEEN = {
    survey.FEW_VALUES: "{outcome} has only {distinct} distinct values, one in {tied}% of rows",
    survey.FLOOR: "{outcome} is at its lowest value in {end}% of rows",
    survey.CEILING: "{outcome} is at its highest value in {end}% of rows",
    survey.COUNTS: "{outcome} rises in whole steps and is skewed, like a count",
    survey.SPIKE: "{outcome} has one value in {tied}% of rows",
}

_HARM = (
    ". This method follows the commonest values rather than the mean, so the effect can be far too "
    "small or too large, with an interval that does not show it."
)
_REPLICATES = (
    "In {share}% of the resamples the effect {term} is exactly zero or exactly its estimate, as "
    "happens with tied data. Its interval and p-value then mean little."
)


def _remedy(evidence: Evidence) -> str:
    if evidence.within:  # `auto` sees the columns without their cluster means, and so without ties
        return ' Use method="ols".'
    return ' Use method="auto", which fits such a column by least squares, or as binary.'


def _differs_from_least_squares(evidence: Evidence, regression: Regression, groups: Ints) -> Flags:
    refit = Refit(evidence, regression, groups)
    return refit.largest_shift(1.0 * ~(refit.far | refit.stray)) > _APART


def _distorted(evidence: Evidence, regression: Regression) -> Flags:
    """Heavy ties always count. Lighter ones do where the fit is seen to leave least squares."""
    facts = evidence.facts[:, :, regression.equation.outcome]
    tied = regression.robust & (facts[survey.KIND] != survey.CONTINUOUS)
    if not tied.any():
        return tied
    heavy = (facts[survey.TIED_SHARE] > _HEAVY_TIES) | (facts[survey.END_SHARE] > _HEAVY_END)
    heavy |= facts[survey.KIND] == survey.COUNTS
    if regression.equation.estimator.name not in _TOLERANT:
        heavy |= facts[survey.N_VALUES] <= 7
    if len(doubtful := np.flatnonzero(tied & ~heavy)):
        tied[doubtful] = _differs_from_least_squares(evidence, regression, doubtful)
    return tied


def check(evidence: Evidence) -> Iterator[Finding]:
    for regression in evidence.regressions:
        found = _distorted(evidence, regression)
        if not found.any():
            continue
        evidence.tied[regression.index] = found
        facts = evidence.facts[:, :, regression.equation.outcome]
        for kind in np.unique(facts[survey.KIND, found]).astype(int).tolist():
            groups = np.flatnonzero(found & (facts[survey.KIND] == kind))
            values = {
                "distinct": facts[survey.N_VALUES, groups],
                "tied": np.round(100 * facts[survey.TIED_SHARE, groups]),
                "end": np.round(100 * facts[survey.END_SHARE, groups]),
            }
            message = _SEEN[kind] + _HARM + _remedy(evidence)
            yield Finding(CODE, groups, regression.outcome, None, message, values)
    yield from _tied_replicates(evidence)


def _tied_replicates(evidence: Evidence) -> Iterator[Finding]:
    """For the groups in which no column explains it."""
    shares = evidence.analysis.outcome.tied
    if not shares.max() > _TIED_REPLICATES:
        return
    robust = np.any([regression.robust for regression in evidence.regressions], axis=0)
    groups = np.flatnonzero(
        robust & ~evidence.tied.any(axis=0) & (shares.max(axis=1) > _TIED_REPLICATES)
    )
    worst = shares[groups].argmax(axis=1)
    for r in np.unique(worst):
        row, own = evidence.analysis.effects[r], groups[worst == r]
        values = {"share": np.round(100 * shares[own, r])}
        yield Finding(CODE, own, row.outcome, row.path, _REPLICATES + _remedy(evidence), values)
