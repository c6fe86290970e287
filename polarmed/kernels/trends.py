"""Whether the spread or the shape of an equation's errors changes with a predictor.

Both are score tests: a bounded function of the residuals is correlated with the predictor. Each
function has a mean derivative of zero, so it does not matter how the slopes were estimated.
"""

import math
from typing import NamedTuple

import numpy as np

from polarmed.kernels.compile import Flags, Floats, Ints, kernel, leaf, reduction
from polarmed.kernels.order import select
from polarmed.kernels.survey import FAR, STRAY, Cells

# What is found for each predictor. The ratio is of the spreads above and below its mean.
SPREAD_Z, SHAPE_Z, RATIO, IMBALANCE, SKEWED = range(5)
N_TRENDS = 5

_FEWEST = 20
_OUTLIERS = 0.061  # up to this share of gross residuals says nothing of the others' law


class Residuals(NamedTuple):
    data: Floats
    cells: Cells  # as `survey_columns` marks them
    offsets: Ints
    alive: Flags
    values: Floats  # (rows,)
    outcome: int
    predictors: Ints  # a row that is far out in any of them is passed over
    tested: Ints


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
def _standardise(u: Floats, scratch: Floats) -> bool:
    """By the median and the median absolute deviation, unless that is zero."""
    n = len(u)
    for i in range(n):
        scratch[i] = u[i]
    middle = select(scratch[:n], n // 2)
    for i in range(n):
        scratch[i] = abs(u[i] - middle)
    scale = select(scratch[:n], n // 2) / 0.6745
    for i in range(n):
        u[i] = (u[i] - middle) / scale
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
    # Skewed errors show their scale best in the distance from the quartile on the short side.
    quartile = select(spread[:n], n // 4) if side else 0.0
    inner = outer = 0
    for value in u:
        inner, outer = inner + (abs(value) < 0.8), outer + (abs(value) < 4.0)
    factor = outer / inner
    for i in range(n):
        d = max(-3.0, min(5.0, side * u[i])) - quartile
        spread[i] = max(0.25 * d, -0.75 * d) if side else min(abs(u[i]), 3.0)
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


@leaf
def _prepare(values: Floats, rows: Ints, x: Floats) -> float:
    """Gather a predictor, pull in its tails and standardise it; return its skewness."""
    for i in range(len(x)):
        x[i] = values[rows[i]] - values[rows[0]]
    skewness = 0.0
    for limit in (2.5, math.inf):
        mean, deviation, skewness = _moments(x, math.inf)
        for i in range(len(x)):
            x[i] = max(-limit, min(limit, (x[i] - mean) * (1.0 / deviation)))
    return skewness


@kernel
def find_trends(residuals: Residuals, out: Floats) -> None:
    """Fill the zeroed ``out`` (N_TRENDS, groups, tested)."""
    data, cells, offsets, alive, values, outcome, predictors, tested = residuals
    for g in range(len(alive)):
        size = offsets[g + 1] - offsets[g] if alive[g] else 0
        rows, work = np.empty(size, np.int64), np.empty((4, size))
        u, x, spread, shape = work[0], work[1], work[2], work[3]
        n = 0
        for i in range(offsets[g], offsets[g] + size):
            marked = cells[outcome, i] & STRAY
            for c in predictors:
                marked |= cells[c, i] & FAR
            u[n], rows[n] = values[i], i
            n += marked == 0
        if n < _FEWEST or not _standardise(u[:n], x):
            continue
        skewness = _moments(u[:n], 3.0)[2]
        skewed = abs(skewness) > max(0.35, 5.0 / math.sqrt(n))
        n = _drop_outliers(u[:n], rows, 9.0 if skewed else 4.5)
        _score(u[:n], math.copysign(1.0, skewness) if skewed else 0.0, spread, shape)
        for k in range(len(tested)):
            imbalance = _prepare(data[tested[k]], rows, x[:n])
            out[SPREAD_Z, g, k] = _z(x[:n], spread[:n], imbalance, 0.0)
            out[SHAPE_Z, g, k] = _z(x[:n], shape[:n], imbalance, 1.0)
            out[RATIO, g, k] = _ratio(x[:n], spread[:n])
            out[IMBALANCE, g, k], out[SKEWED, g, k] = imbalance, skewed
