"""The spread, shape or centre of the errors changes with the exposure, or with a mediator."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from polarmed.kernels import survey, trends
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.notes.evidence import Evidence, Regression
from polarmed.notes.findings import Finding
from polarmed.spec.model import Model

CODE = "uneven_spread"
# False-alarm rates, each shared among its tests. Skewed errors turn any change of spread into a
# bias, and an exposure's effect on a mediator is where that invents an effect, so it gets most.
_ALARMS_SKEWED_A, _ALARMS_SKEWED, _ALARMS_SPREAD, _ALARMS_SHAPE = 0.024, 0.004, 0.012, 0.003
_ALARMS_GROWING, _ALARMS_STEP = 0.004, 0.006
_STEPS = 10  # the independent tests that the steps in one predictor amount to
_RATIO = 1.5  # symmetric errors do no harm unless their spreads differ as much
_LEAST_STEP = 0.15  # its correlation with the errors, since no large sample is quite straight
_LIGHT_END = 0.15  # a greater share of a response at one end bends it in a known way
_LOWEST_LIMITS = np.reshape([2.25, 3.0, 3.4], (3, 1, 1))  # of the three z, for a quick way out
_REJECTED, _FEW_REJECTED = 0.1, 0.076  # a weight, and a share of the rows
_PERSISTS = 1.4  # the z that must be left of a trend without the rejected rows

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
_STEP = (
    "{outcome} does not follow a straight line in {term}. A cluster of faulty rows does that, such "
    "as careless answers or values in other units, and can decide the path under any method. Look "
    "at result.plot.ellipse(), and drop such rows. If the relation is really curved, the path is "
    'only an average slope: transform {term} or {outcome}, or report it as such with method="ols".'
)
_MODEL_ERRORS = (
    f"{_SPREAD}. The model standard errors assume one spread, so the tests can reject too often. "
    'Use inference="percentile", with its bootstrap standard errors.'
)


def _limit(alarms: float, tests: int) -> float:
    return -NormalDist().inv_cdf(alarms / (2 * tests))


def _tested(regression: Regression) -> list[int]:
    return [a for a, b in regression.equation.terms[regression.needed] if b < 0]


def _is_link(model: Model, regression: Regression) -> Flags:
    """For each tested term, whether it is a step of an indirect effect."""
    causes = model.mediators + model.exposures * (regression.equation.outcome in model.mediators)
    return np.isin(_tested(regression), causes)


def _trends(evidence: Evidence, regression: Regression, alive: Flags, least: float = 0.0) -> Floats:
    values, tested = evidence.analysis.row_values, np.array(_tested(regression))
    out = np.zeros((len(alive), len(tested), trends.N_TRENDS))

    def piece(groups: slice, offsets: Ints) -> None:
        residuals = trends.Residuals(
            values.data,
            evidence.cells,
            offsets,
            alive[groups],
            values.residual[regression.index],
            values.weight[regression.index],
            regression.equation.outcome,
            regression.predictors,
            tested,
            least,
        )
        size = evidence.sizes[groups].max()
        trends.find_trends(residuals, np.empty(size, np.int64), np.empty((4, size)), out[groups])

    evidence.in_pieces(piece)
    return out.transpose(2, 0, 1)


def _grows_with_the_mean(evidence: Evidence, regression: Regression, found: Floats) -> Flags:
    """Amounts and durations spread more where they are larger, so that side is tested apart."""
    tested, model = _tested(regression), evidence.model
    slopes = evidence.analysis.outcome.parameters[:, [*map(regression.equation.parameter, tested)]]
    z = found[trends.SPREAD_Z] * found[trends.LONG_TAIL] * np.sign(slopes)
    links = sum(c in model.mediators for each in evidence.regressions for c in _tested(each))
    return np.isin(tested, model.mediators) & (z > _limit(2 * _ALARMS_GROWING, max(links, 1)))


def _from_outliers(evidence: Evidence, regression: Regression, found: Floats, seen: Flags) -> Flags:
    """Whether a trend in a continuous predictor is only that of rows which the fit has rejected.

    Such rows are what a robust fit is for. If they all lie in one arm, they may be its effect.
    """
    seen = seen & (evidence.facts[survey.N_VALUES][:, _tested(regression)] > survey.MOST_VALUES)
    if not seen.any():
        return seen
    rejected = evidence.sums(evidence.analysis.row_values.weight[regression.index] < _REJECTED)
    seen &= (rejected < _FEW_REJECTED * evidence.sizes)[:, None]
    rest = _trends(evidence, regression, seen.any(axis=1), _REJECTED)
    return seen & (rest[trends.SPREAD_Z] * np.sign(found[trends.SPREAD_Z]) < _PERSISTS)


def _steps(evidence: Evidence, regression: Regression, found: Floats) -> Flags:
    """Most of the false alarms are spent on the links of the indirect effects."""
    model, sizes = evidence.model, evidence.sizes
    links = sum(int(_is_link(model, each).sum()) for each in evidence.regressions)
    own, other = (_limit(_ALARMS_STEP, _STEPS * links * factor) for factor in (1, 5))
    limit = np.where(_is_link(model, regression), own, other) * np.ones((len(sizes), 1))
    if len(evidence.sample.cluster):  # as if the rows of a cluster were all one
        limit *= np.sqrt(evidence.cluster_squares / sizes)[:, None]
    facts = evidence.facts[:, :, regression.equation.outcome, None]
    free = (facts[survey.END_SHARE] < _LIGHT_END) & (facts[survey.KIND] != survey.COUNTS)
    return free & (found[trends.STEP_Z] > np.maximum(limit, _LEAST_STEP * np.sqrt(sizes)[:, None]))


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
    skewed = (found[trends.LONG_TAIL] != 0) & (z > limit)
    skewed |= _grows_with_the_mean(evidence, regression, found)
    wide = (z > _limit(_ALARMS_SPREAD, tests)) & (np.abs(log_ratio) > np.log(_RATIO))
    shape = np.abs(found[trends.SHAPE_Z]) > _limit(_ALARMS_SHAPE, tests)
    harmed = robust & ~_from_outliers(evidence, regression, found, robust & (skewed | wide | shape))
    # Least squares suffers only where the wider side is also the thinner one.
    thin = (found[trends.IMBALANCE] * log_ratio > 0.15) & evidence.analysis.options.model_errors
    return {
        _SKEWED: harmed & skewed,
        _SYMMETRIC: harmed & wide,
        _SHAPE: harmed & shape,
        _STEP: _steps(evidence, regression, found),
        _MODEL_ERRORS: ~robust & wide & thin,
    }


def check(evidence: Evidence) -> Iterator[Finding]:
    tests = sum(len(_tested(regression)) for regression in evidence.regressions)
    for regression in evidence.regressions:
        equation = regression.equation
        if not equation.estimator.identity_link:
            continue
        # The tests need a density: on a few values, residuals tie as the slopes happen to fall.
        smooth = evidence.facts[survey.N_VALUES, :, equation.outcome] > survey.MOST_VALUES
        alive = evidence.ok & smooth & ~evidence.tied[regression.index]
        if not alive.any():
            continue
        found = _trends(evidence, regression, alive)
        if not (np.abs(found[: trends.RATIO]) > _LOWEST_LIMITS).any():
            continue
        strength = np.fmax.reduce(np.abs(found[: trends.RATIO]))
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
