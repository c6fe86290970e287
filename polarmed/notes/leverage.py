"""A few rows far out in a predictor decide a path."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Floats
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding
from polarmed.notes.refits import Refit

CODE = "leverage"
# The shift is taken in the path's standard errors, and in those of its own chance variation.
# Each must exceed 1, and their product this.
_PRODUCT = 7.0

_MESSAGE = (
    "{term} is far from its other values in {count} of {n} rows, and those rows decide the "
    "equation for {outcome}: without them a coefficient moves by {shift} of its standard errors. "
    "The effect then describes these few rows, and its interval is too narrow for the others. "
    'Check them, and use method="auto"{or_guard}, which gives such rows no weight.'
)


def _reach(evidence: Evidence, regression: Regression) -> Floats:
    """(predictors, groups): the squared distances of the far values that the fit gave weight."""
    out = np.zeros((len(regression.predictors), len(evidence.sizes)))
    for k, c in enumerate(regression.predictors):
        if evidence.facts[survey.N_FAR, :, c].any():
            rows, group = evidence.marked(survey.FAR, c)
            middle, spread = evidence.facts[[survey.MIDDLE, survey.SPREAD], :, c][:, group]
            squares = ((evidence.sample.data[c, rows] - middle) / spread) ** 2
            if regression.equation.estimator.has_weights:
                squares *= evidence.analysis.row_values.weight[regression.index, rows]
            out[k] = np.bincount(group, squares, len(evidence.sizes))
    return out


def _shifts(refit: Refit, needed: slice) -> Floats:
    """Each group's largest shift that counts, in standard errors, or zero."""
    near = refit.weight * ~refit.far
    whole, part = refit.regress(refit.residual, refit.weight), refit.regress(refit.residual, near)
    # Where the weights only imitate the method, the step on all rows is not quite zero.
    shift = np.minimum(np.abs(part.shift), np.abs(part.shift - whole.shift))
    shift /= np.sqrt(refit.error_variance(near, part))
    size = shift / np.sqrt(whole.variance)
    z = shift / np.sqrt((part.variance - whole.variance).clip(0))
    counts = (size > 1) & (z > 1) & (size * z > _PRODUCT)
    return np.asarray(np.where(counts, size, 0.0)[:, needed].max(axis=1))


def check(evidence: Evidence) -> Iterator[Finding]:
    for regression in evidence.regressions if evidence.any_far else ():
        if not regression.unguarded.any():
            continue
        reach = _reach(evidence, regression)
        enough = reach.sum(axis=0) > np.minimum(0.1 * evidence.sizes, 40)
        groups = np.flatnonzero(regression.unguarded & enough)
        if not len(groups):
            continue
        shift = _shifts(Refit(evidence, regression, groups), regression.needed)
        groups, shift = groups[shift > 0], shift[shift > 0]
        culprit = regression.predictors[reach[:, groups].argmax(axis=0)]
        linear = regression.equation.estimator.identity_link
        for c in np.unique(culprit):
            own = groups[culprit == c]
            values = {
                "count": evidence.facts[survey.N_FAR, own, c],
                "n": evidence.sizes[own],
                "shift": shift[culprit == c].round(1),
                "or_guard": " or polarmed.MM(leverage=True)" * linear,
            }
            yield Finding(CODE, own, regression.outcome, evidence.model.names[c], _MESSAGE, values)
