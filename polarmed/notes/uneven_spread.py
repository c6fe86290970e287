"""The spread or the shape of the errors changes with the exposure, or with a mediator."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from polarmed.kernels import survey, trends
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding

CODE = "uneven_spread"
# False-alarm rates, each shared among its tests. Skewed errors turn any change of spread into a
# bias, and an exposure's effect on a mediator is where that invents an effect, so it gets most.
_ALARMS_SKEWED_A, _ALARMS_SKEWED, _ALARMS_SPREAD, _ALARMS_SHAPE = 0.024, 0.004, 0.012, 0.003
_RATIO = 1.5  # symmetric errors do no harm unless their spreads differ as much

_SPREAD = "The errors of {outcome} spread about {ratio} times as widely at {side} values of {term}"
# Least squares would make a cluster of faulty rows worse, and such a cluster looks the same.
_REMEDY = (
    " Look for a cluster of faulty rows in result.plot.ellipse(), and drop it. If the rows are "
    'sound, use method="ols" with a bootstrap, for the effect on the mean.'
)
_SKEWED = (
    f"{_SPREAD}, and they are skewed. A robust path is then not a difference of means, and can "
    f"show an effect where the means are equal.{_REMEDY}"
)
_SYMMETRIC = (
    f"{_SPREAD}. A robust fit takes the wider part for outliers, so its interval can be too "
    f"narrow, most of all if that part is small.{_REMEDY}"
)
_SHAPE = (
    "The errors of {outcome} change their shape with {term}, as when only some people respond. A "
    "robust path is then not a difference of means." + _REMEDY
)
_MODEL_ERRORS = (
    f"{_SPREAD}. The model standard errors assume one spread, so the tests can reject too often. "
    'Use inference="percentile", with its bootstrap standard errors.'
)


def _limit(alarms: float, tests: int) -> float:
    return -NormalDist().inv_cdf(alarms / (2 * tests))


def _tested(regression: Regression) -> list[int]:
    return [a for a, b in regression.equation.terms[regression.needed] if b < 0]


def _trends(evidence: Evidence, regression: Regression, alive: Flags) -> Floats:
    values, tested = evidence.analysis.row_values, np.array(_tested(regression))
    out = np.zeros((len(alive), len(tested), trends.N_TRENDS))

    def piece(groups: slice, offsets: Ints) -> None:
        residuals = trends.Residuals(
            values.data,
            evidence.cells,
            offsets,
            alive[groups],
            values.residual[regression.index],
            regression.equation.outcome,
            regression.predictors,
            tested,
        )
        size = evidence.sizes[groups].max()
        trends.find_trends(residuals, np.empty(size, np.int64), np.empty((3, size)), out[groups])

    evidence.in_pieces(piece)
    return out.transpose(2, 0, 1)


def _causes(
    evidence: Evidence, regression: Regression, found: Floats, tests: int
) -> dict[str, Flags]:
    """Each message with the groups and terms that it applies to, the weightiest first."""
    model, robust = evidence.model, regression.robust[:, None]
    z, log_ratio = np.abs(found[trends.SPREAD_Z]), np.log(found[trends.RATIO])
    path_a = np.isin(_tested(regression), model.exposures)
    path_a &= regression.equation.outcome in model.mediators
    limit = np.where(
        path_a,
        _limit(_ALARMS_SKEWED_A, len(model.exposures) * len(model.mediators)),
        _limit(_ALARMS_SKEWED, tests),
    )
    wide = (z > _limit(_ALARMS_SPREAD, tests)) & (np.abs(log_ratio) > np.log(_RATIO))
    return {
        _SKEWED: robust & (found[trends.SKEWED] > 0) & (z > limit),
        _SYMMETRIC: robust & wide,
        _SHAPE: robust & (np.abs(found[trends.SHAPE_Z]) > _limit(_ALARMS_SHAPE, tests)),
        # Least squares suffers only where the wider side is also the thinner one.
        _MODEL_ERRORS: ~robust & wide & (found[trends.IMBALANCE] * log_ratio > 0.15),
    }


def check(evidence: Evidence) -> Iterator[Finding]:
    tests = sum(len(_tested(regression)) for regression in evidence.regressions)
    for regression in evidence.regressions:
        equation = regression.equation
        if not equation.estimator.identity_link:
            continue
        # The tests need a density: on a few values, residuals tie as the slopes happen to fall.
        smooth = evidence.facts[survey.N_VALUES, :, equation.outcome] > survey.MOST_VALUES
        exposed = evidence.ok if evidence.analysis.options.model_errors else regression.robust
        alive = exposed & smooth & ~evidence.tied[regression.index]
        if not alive.any():
            continue
        found = _trends(evidence, regression, alive)
        if not (np.abs(found[: trends.RATIO]) > 2.25).any():  # the lowest limit
            continue
        strength = np.fmax(np.abs(found[trends.SPREAD_Z]), np.abs(found[trends.SHAPE_Z]))
        for message, applies in _causes(evidence, regression, found, tests).items():
            groups = np.flatnonzero(alive & applies.any(axis=1))
            alive[groups] = False  # one note for an equation
            worst = np.where(applies[groups], strength[groups], 0).argmax(axis=1)
            for k in np.unique(worst):
                own = groups[worst == k]
                ratio = found[trends.RATIO, own, k]
                values = {
                    "ratio": np.maximum(ratio, 1 / ratio).round(1),
                    "side": np.where(ratio > 1, "high", "low"),
                }
                term = evidence.model.names[_tested(regression)[k]]
                yield Finding(CODE, own, regression.outcome, term, message, values)
