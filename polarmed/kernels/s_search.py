"""The fast-S search of Salibián-Barrera and Yohai (2006), LANES candidates at a time.

With t = max(0, 1 - (r / cs)²), the bisquare loss is 1 - t³ and its weight is t².
"""

import math

import numpy as np

from polarmed.kernels.algebra import assign
from polarmed.kernels.compile import Flags, Floats, Ints, helper, leaf
from polarmed.kernels.draws import BLOCK, Word, draw_below
from polarmed.kernels.lanes import PANEL, accumulate, lane_array, list_products, solve_lanes
from polarmed.kernels.simd import (
    LANES,
    any_greater,
    if_greater,
    load,
    plain,
    root,
    splat,
    stopped,
    store,
)

S_TUNING = 1.54764
SEARCH_ROWS = 2000
_REFINEMENTS = 16
_CEILING = 1e3  # the response has unit spread, so a candidate with this scale is hopeless
_SEED = np.uint64(0x706F6C61726D6564)  # fixed: estimates do not depend on the user's seed


@leaf
def count_subsets(p: int) -> int:
    """More terms make a clean subset rarer; past a few dozen, no affordable number finds one."""
    return 512 if p <= 4 or p > 40 else 1024 if p <= 6 else 2048


@leaf
def fit_subset(x: Floats, y: Floats, state: Word, scratch: Floats, beta: Floats) -> Word:
    """Fit p random rows exactly, passing over any row that the earlier ones already span.

    The first ``free`` rows of ``scratch`` (p + 2, p) span the changes of β that leave the fit at
    the rows so far alone. Each new row uses up one of them.
    """
    p, n = x.shape
    values, along = scratch[p], scratch[p + 1]
    for j in range(p):
        beta[j] = 0.0
        for k in range(p):
            scratch[j, k] = 1.0 if j == k else 0.0
    free = p
    for attempt in range(9 * n):
        if attempt < 8 * n:
            state, row = draw_below(state, n)
        else:  # a very rare indicator: make sure of finding it
            row = attempt - 8 * n
        residual = y[row]
        for j in range(p):
            values[j] = x[j, row]
            residual -= values[j] * beta[j]
        chosen = 0
        for k in range(free):
            total = 0.0
            for j in range(p):
                total += values[j] * scratch[k, j]
            along[k] = total
            chosen = k if abs(total) > abs(along[chosen]) else chosen
        if abs(along[chosen]) < 1e-7:  # pivoting keeps the directions near unit length
            continue
        free -= 1
        inverse = 1.0 / along[chosen]
        along[chosen] = along[free]
        for j in range(p):
            values[j] = scratch[chosen, j] * inverse
            scratch[chosen, j] = scratch[free, j]
            beta[j] += residual * values[j]
        for k in range(free):
            factor = along[k]
            for j in range(p):
                scratch[k, j] -= factor * values[j]
        if free == 0:
            break
    return state


@leaf
def _square_residuals(sample: Floats, beta: Floats, squares: Floats) -> None:
    p = len(beta)
    for i in range(len(squares)):
        residual = sample[p, i] - load(beta, 0)
        for j in range(1, p):
            residual -= load(beta, j) * sample[j, i]
        store(squares, i, residual * residual)


@leaf
def _solve_scales(
    squares: Floats, target: float, floor: float, tolerance: float, scales: Floats
) -> None:
    """Solve Σρ = target in every lane, by Newton's method on log s inside a shrinking bracket."""
    n = len(squares)
    scale, low, high = load(scales, 0), splat(0.5 * floor), splat(_CEILING)
    for _ in range(60):
        inverse = 1.0 / (S_TUNING * S_TUNING * scale * scale)
        second = third = splat(0.0)
        for i in range(n):
            t = 1.0 - load(squares, i) * inverse
            t = if_greater(t, 0.0, t, 0.0)
            weight = t * t
            second += weight
            third += weight * t
        excess = (n - target) - third
        low, high = if_greater(excess, 0.0, scale, low), if_greater(excess, 0.0, high, scale)
        step = excess / (6.0 * (second - third) + 1e-9)
        proposal = if_greater(step, 0.0, scale * (1.0 + step), scale / (1.0 - step))
        middle = root(low * high)
        proposal = if_greater(proposal, high, middle, if_greater(low, proposal, middle, proposal))
        change = (proposal - scale) / scale
        scale = proposal
        if not any_greater(change * change, tolerance * tolerance):
            break
    store(scales, 0, scale)


@leaf
def _reweight(
    sample: Floats,
    products: Ints,
    scales: Floats,
    squares: Floats,
    panel: Floats,
    tabulated: bool,
    sums: Floats,
    step: Floats,
    beta: Floats,
) -> None:
    """Take one step of reweighted least squares in every lane, and renew ``squares``."""
    p, n = len(beta), len(squares)
    scale = load(scales, 0)
    inverse = 1.0 / (S_TUNING * S_TUNING * scale * scale)
    for i in range(n):
        t = 1.0 - load(squares, i) * inverse
        store(squares, i, if_greater(t, 0.0, t * t, 0.0))
    for k in range(len(sums)):
        store(sums, k, 0.0)
    for first in range(0, n, BLOCK):
        accumulate(sample, products, first, squares[first:], panel, tabulated and n <= BLOCK, sums)
    # Solve for the change, so that a column without support keeps its coefficient.
    right = p * (p + 1) // 2
    for j in range(p):
        value = load(sums, right + j)
        for k in range(p):
            value -= load(sums, max(j, k) * (max(j, k) + 1) // 2 + min(j, k)) * load(beta, k)
        store(sums, right + j, value)
    solve_lanes(sums, p, 0.0, step)
    for j in range(p):
        store(beta, j, load(beta, j) + load(step, j))
    _square_residuals(sample, beta, squares)


@leaf
def _keep_best(beta: Floats, scales: Floats, best: Floats, best_scales: Floats) -> float:
    """Let each candidate replace the worst one kept, if it is better; return the lowest scale."""
    lowest = math.inf
    for lane in range(LANES):
        if lane and not any_greater(load(best_scales, 0), scales[0, lane]):
            continue
        worst = 0
        for k in range(LANES):
            lowest = min(lowest, best_scales[0, k])
            worst = k if best_scales[0, k] > best_scales[0, worst] else worst
        if scales[0, lane] < best_scales[0, worst]:
            best_scales[0, worst] = scales[0, lane]
            for j in range(len(beta)):
                best[j, worst] = beta[j, lane]
    return lowest


@helper
def search(x: Floats, y: Floats, subsets: int, floor: float, stop: Flags) -> tuple[Floats, Floats]:
    """Return the LANES best candidates (p, LANES), refined, and their approximate S-scales.

    Subsets come from all rows. Long data are scored on a sample, one row from each stretch.
    """
    p, n = x.shape
    size = min(n, max(SEARCH_ROWS, 10 * p))
    state = _SEED
    sample = np.empty((p + 1, size))
    for i in range(size):
        row = i * n // size
        if size < n:
            state, offset = draw_below(state, (i + 1) * n // size - row)
            row += offset
        for j in range(p):
            sample[j, i] = x[j, row]
        sample[p, i] = y[row]

    width = p * (p + 3) // 2
    width += -width % 4
    products = np.zeros((width, 3), np.int64)
    ones = plain(0)  # the intercept's row serves as the fixed weight
    list_products(ones, p, ones, products)
    panel = np.empty((min(width, PANEL), BLOCK))
    squares, sums, step = lane_array(size), lane_array(width), lane_array(p)
    beta, best = lane_array(p + 1), lane_array(p + 1)  # the last row holds the scales
    scratch, one = np.empty((p + 2, p)), np.empty(p)
    target = 0.5 * (size - p)

    store(best, p, math.inf)
    lowest = 1.0
    batches = subsets // LANES
    for batch in range(batches + _REFINEMENTS):
        if stopped(stop):
            break
        if batch < batches:
            for lane in range(LANES):
                state = fit_subset(x, y, state, scratch, one)
                for j in range(p):
                    beta[j, lane] = one[j]
            store(beta, p, min(1.3 * lowest, 0.5 * _CEILING))
            _square_residuals(sample, beta[:p], squares)
            _solve_scales(squares, target, floor, 0.5, beta[p:])
        elif batch == batches:
            for j in range(p + 1):
                assign(beta[j], best[j])
            _square_residuals(sample, beta[:p], squares)
        _reweight(sample, products, beta[p:], squares, panel, batch > 0, sums, step, beta[:p])
        _solve_scales(squares, target, floor, 0.05, beta[p:])
        if batch < batches:
            lowest = _keep_best(beta[:p], beta[p:], best[:p], best[p:])
    return beta[:p], beta[p]
