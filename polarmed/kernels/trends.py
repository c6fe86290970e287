"""Whether the spread, the shape or the centre of an equation's errors changes with a predictor.

All are score tests: a bounded function of the residuals is correlated with the predictor, or for
the centre with a step in it. It does not matter how the slopes were estimated, since the first two
functions have a mean derivative of zero, and a step is taken without its linear part.
"""

import math
from typing import NamedTuple

from polarmed.kernels.algebra import assign
from polarmed.kernels.compile import Flags, Floats, Ints, bare_kernel, leaf, reduction
from polarmed.kernels.order import select
from polarmed.kernels.survey import FAR, STRAY, Cells

# What is found for each predictor.
(
    SPREAD_Z,
    SHAPE_Z,
    STEP_Z,  # the largest in size
    RATIO,  # of the spreads above and below the predictor's mean
    IMBALANCE,
    LONG_TAIL,  # its side, or zero if the errors are not skewed
) = range(6)
N_TRENDS = 6

_FEWEST = 20
_STEPS, _STRIDE = 12, 0.251  # on each side of a predictor's mean, and in its standard deviations
_OUTLIERS = 0.061  # up to this share of gross residuals says nothing of the others' law


class Residuals(NamedTuple):
    data: Floats
    cells: Cells  # as `survey_columns` marks them
    offsets: Ints
    alive: Flags
    values: Floats  # (rows,)
    weights: Floats  # (rows,) what the fit gave each; NaN counts as 1
    outcome: int
    predictors: Ints  # a row that is far out in any of them is passed over
    tested: Ints
    least_weight: float  # a row with less is passed over too


@reduction
def _moments(values: Floats, limit: float) -> tuple[float, float, float]:
    """Clip the values at ±limit; return their mean, standard deviation and skewness."""
    first = second = third = 0.0
    for i in range(len(values)):
        value = values[i]
        value = limit if value > limit else (-limit if value < -limit else value)
        first, second, third = first + value, second + value * value, third + value * value * value
    mean = first / len(values)
    variance = second / len(values) - mean * mean
    deviation = math.sqrt(variance)
    skewness = (third / len(values) - mean * (3.0 * variance + mean * mean)) / variance / deviation
    return mean, deviation, skewness


@leaf
def _rescale(values: Floats, centre: float, scale: float, limit: float) -> None:
    for i in range(len(values)):
        values[i] = max(-limit, min(limit, (values[i] - centre) * (1.0 / scale)))


@leaf
def _standardise(u: Floats, scratch: Floats) -> bool:
    """By the median and the median absolute deviation, unless that is zero."""
    assign(scratch, u)
    middle = select(scratch, len(u) // 2)
    for i in range(len(u)):
        scratch[i] = abs(u[i] - middle)
    scale = select(scratch, len(u) // 2) / 0.6745
    _rescale(u, middle, scale, math.inf)
    return scale > 0.0


@leaf
def _drop_outliers(u: Floats, rows: Ints, limit: float) -> int:
    gross = 0
    for value in u:
        gross += abs(value) > limit
    if gross == 0 or gross > _OUTLIERS * len(u):
        return len(u)
    n = 0
    for i in range(len(u)):
        u[n], rows[n] = u[i], rows[i]
        n += abs(u[n]) <= limit
    return n


@leaf
def _score(u: Floats, side: float, spread: Floats, shape: Floats) -> None:
    """``side`` is that of the long tail, or zero."""
    n = len(u)
    for i in range(n):
        spread[i] = side * u[i]
    # Skewed errors show their scale best in the distance from a quantile on the short side.
    start = select(spread, n // 6) if side else 0.0
    inner = outer = short = long = 0
    for value in u:
        inner, outer = inner + (abs(value) < 0.8), outer + (abs(value) < 4.0)
        short, long = short + (side * value <= start), long + (side * value < start + 4.5)
    factor, balance = outer / inner, (long - short) / short
    for i in range(n):
        d = max(-2.0, min(4.5, side * u[i] - start))
        spread[i] = max(d, -balance * d) if side else min(abs(u[i]), 3.0)
        shape[i] = max(-4.0, min(4.0, u[i])) - factor * max(-0.8, min(0.8, u[i]))


@reduction
def _z(x: Floats, h: Floats, x_skewness: float, caution: float) -> float:
    """For a standardised x. With a ``caution`` of 1, h may vary more in some rows than others."""
    mean, deviation, skewness = _moments(h, math.inf)
    total = squares = 0.0
    for i in range(len(x)):
        term = x[i] * (h[i] - mean)
        total, squares = total + term, squares + term * term
    z = total / math.sqrt(max(len(x) * deviation * deviation, caution * squares))
    bend = skewness * x_skewness / math.sqrt(len(x)) / 6.0  # Hall's (1992) monotone correction
    return z + bend * (1.0 - z * z) + bend * bend * z * z * z / 3.0


@reduction
def _ratio(x: Floats, h: Floats) -> float:
    above = total = count = 0.0
    for i in range(len(x)):
        high = 1.0 * (x[i] > 0.0)
        above, total, count = above + high * h[i], total + h[i], count + high
    return above / count / ((total - above) / (len(x) - count))


@reduction
def _step_z(x: Floats, h: Floats, at: float) -> float:
    """For a standardised x and a centred h, which may vary more in some rows than others."""
    share = slope = 0.0
    for i in range(len(x)):
        beyond = 1.0 * (x[i] > at)
        share, slope = share + beyond, slope + beyond * x[i]
    share, slope = share / len(x), slope / len(x)
    total = squares = pooled = length = 0.0
    for i in range(len(x)):
        step = 1.0 * (x[i] > at) - share - slope * x[i]
        total, squares = total + step * h[i], squares + step * step * h[i] * h[i]
        pooled, length = pooled + h[i] * h[i], length + step * step
    if length < 0.01:  # no row lies beyond it, or x has two values
        return 0.0
    return abs(total) / math.sqrt(max(squares, length * pooled / len(x)))


@leaf
def _test(x: Floats, spread: Floats, shape: Floats, centre: Floats, out: Floats) -> None:
    mean, deviation, _ = _moments(x, math.inf)
    _rescale(x, mean, deviation, math.inf)
    for k in range(-_STEPS, _STEPS):
        out[STEP_Z] = max(out[STEP_Z], _step_z(x, centre, (k + 0.5) * _STRIDE))
    _rescale(x, 0.0, 1.0, 2.5)  # so that a few rows cannot decide the other tests
    mean, deviation, imbalance = _moments(x, math.inf)
    _rescale(x, mean, deviation, math.inf)
    out[SPREAD_Z], out[SHAPE_Z] = _z(x, spread, imbalance, 0.0), _z(x, shape, imbalance, 1.0)
    out[RATIO], out[IMBALANCE] = _ratio(x, spread), imbalance


@leaf
def _test_group(residuals: Residuals, rows: Ints, work: Floats, out: Floats) -> None:
    """The first row of ``work`` holds the residuals of ``rows``."""
    u = work[0, : len(rows)]
    if not _standardise(u, work[1, : len(rows)]):
        return
    skewness = _moments(u, 3.0)[2]
    skewed = abs(skewness) > max(0.35, 5.0 / math.sqrt(len(u)))
    n = _drop_outliers(u, rows, 12.0 if skewed else 7.0)
    x, spread, shape = work[0, :n], work[1, :n], work[2, :n]  # x takes the residuals' place
    side, centre = math.copysign(1.0, skewness) if skewed else 0.0, work[3, :n]
    _score(x, side, spread, shape)
    for i in range(n):
        weight = residuals.weights[rows[i]]  # rows that the fit rejected have not bent it
        centre[i] = max(-3.0, min(3.0, x[i])) * (math.sqrt(weight) if weight < 1.0 else 1.0)
    _rescale(centre, _moments(centre, math.inf)[0], 1.0, math.inf)
    data, tested = residuals.data, residuals.tested
    for k in range(len(tested)):
        for i in range(n):
            x[i] = data[tested[k], rows[i]] - data[tested[k], rows[0]]
        _test(x, spread, shape, centre, out[k])
        out[k, LONG_TAIL] = side


@bare_kernel
def find_trends(residuals: Residuals, rows: Ints, work: Floats, out: Floats) -> None:
    """Fill the zeroed ``out`` (groups, tested, N_TRENDS).

    ``rows`` and each of the four rows of ``work`` are scratch, as long as the largest group.
    """
    _, cells, offsets, alive, values, weights, outcome, predictors, _, least = residuals
    for g in range(len(alive)):
        n = 0
        for i in range(offsets[g], offsets[g + 1] if alive[g] else 0):
            marked = cells[outcome, i] & STRAY
            for k in range(len(predictors)):
                marked |= cells[predictors[k], i] & FAR
            work[0, n], rows[n] = values[i], i
            n += (marked == 0) & (not weights[i] < least)
        if n >= _FEWEST:
            _test_group(residuals, rows[:n], work, out[g])
