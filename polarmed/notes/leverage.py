"""A few rows far out in a predictor decide a path."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Floats, Ints
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding
from polarmed.notes.refits import Refit

CODE = "leverage"
# The shift is taken in the path's standard errors, and in those of its own chance variation. The
# less the far values look like the end of a long tail, the lower the limit on their product.
_LEAST_SHIFT = 1.2
_IN_A_TAIL, _APART, _REMOTE = 7.0, 1.5, 0.0

_MESSAGE = (
    "{term} is far from its other values in {count} of {n} rows, which pull the equation for "
    "{outcome}: without them a coefficient moves by {shift} of its standard errors. The effect and "
    "its interval then say more about these rows than about the rest. Check them, and {remedy}."
)


def _reach(evidence: Evidence, regression: Regression) -> Floats:
    """(predictors, groups): the squared distances of the far values that the fit gave weight."""
    out = np.zeros((len(regression.predictors), len(evidence.sizes)))
    for k, c in enumerate(regression.predictors):
        if evidence.facts[survey.N_FAR, :, c].any():
            rows, group = evidence.marked(survey.FAR, c)
            middle, spread = evidence.facts[[survey.MIDDLE, survey.SPREAD], :, c][:, group]
            squares = ((evidence.observed[c, rows] - middle) / spread) ** 2
            if regression.equation.estimator.has_weights and not evidence.within:
                squares *= evidence.analysis.row_values.weight[regression.index, rows]
            out[k] = np.bincount(group, squares, len(evidence.sizes))
    return out


def _limits(evidence: Evidence, groups: Ints, columns: Ints) -> Floats:
    first, second, tail = evidence.facts[survey.FARTHEST : survey.TAIL + 1, groups, columns]
    short = tail < 2.81
    remote = np.maximum(first, second / 0.6) > np.where(short, 4.61, 13.1)
    apart = short & ((first > 4.01) | (second > 1.81))
    return np.where(remote, _REMOTE, np.where(apart, _APART, _IN_A_TAIL))


def _shifts(refit: Refit, needed: slice, limit: Floats) -> Floats:
    """Each group's largest shift that counts, in standard errors, or zero."""
    near = refit.weight * ~refit.far
    whole, part = refit.regress(refit.residual, refit.weight), refit.regress(refit.residual, near)
    # Where the weights only imitate the method, the step on all rows is not quite zero.
    shift = np.minimum(np.abs(part.shift), np.abs(part.shift - whole.shift))
    shift /= np.sqrt(refit.error_variance(near, part))
    size = shift / np.sqrt(whole.variance)
    z = shift / np.sqrt((part.variance - whole.variance).clip(0))
    counts = (size > _LEAST_SHIFT) & (size * z > limit[:, None])
    return np.asarray(np.where(counts, size, 0.0)[:, needed].max(axis=1))


def _remedy(evidence: Evidence, regression: Regression) -> str:
    if evidence.within:
        return "drop them if they are faulty: with within=True they reach their whole cluster"
    guard = " or polarmed.MM(leverage=True)" * regression.equation.estimator.identity_link
    return f'use method="auto"{guard}, which gives such rows no weight'


def check(evidence: Evidence) -> Iterator[Finding]:
    for regression in evidence.regressions if evidence.any_far else ():
        if not regression.unguarded.any():
            continue
        reach = _reach(evidence, regression)
        enough = reach.sum(axis=0) > np.minimum(0.1 * evidence.sizes, 40)
        groups = np.flatnonzero(regression.unguarded & enough)
        if not len(groups):
            continue
        culprit = regression.predictors[reach[:, groups].argmax(axis=0)]
        refit = Refit(evidence, regression, groups)
        shift = _shifts(refit, regression.needed, _limits(evidence, groups, culprit))
        groups, culprit, shift = groups[shift > 0], culprit[shift > 0], shift[shift > 0]
        for c in np.unique(culprit):
            own = groups[culprit == c]
            values = {
                "count": evidence.facts[survey.N_FAR, own, c],
                "n": evidence.sizes[own],
                "shift": shift[culprit == c].round(1),
                "remedy": _remedy(evidence, regression),
            }
            yield Finding(CODE, own, regression.outcome, evidence.model.names[c], _MESSAGE, values)
