"""Huber regression with the data-driven tuning constant of Wang, Peng and Tong (2024)."""

import math
from typing import NamedTuple

import numpy as np

from polarmed.kernels.algebra import (
    add_multiple,
    assign,
    dot,
    invert_gram,
    residuals,
    weighted_step,
)
from polarmed.kernels.codes import (
    BREAD,
    DF_TEST,
    EMPTY_GRID,
    EXACT_FIT,
    NOT_CONVERGED,
    OK,
    SCALE,
    TUNING,
)
from polarmed.kernels.compile import Flags, Floats, Ints, helper, kernel, reduction
from polarmed.kernels.l1 import all_rows, solve_l1
from polarmed.kernels.loops import fit_groups, refit_groups, scale_matrices
from polarmed.kernels.order import weighted_select
from polarmed.kernels.records import Draws, Fits, Limits, Problem, Solution
from polarmed.kernels.simd import stopped

_FIRST = 20  # both grids run in hundredths from 0.20
_BINS = 512


class HuberRule(NamedTuple):
    fixed: float  # k in residual scales, or 0 to choose it
    raw_grid: bool
    count_zeros: bool
    limits: Limits


@helper
def choose_tuning(size: Floats, mass: Floats, step: float, last: float) -> float:
    """The first of 20, 21, ... ``last`` times ``step`` that minimises τ̂ for these |residuals|.

    Between residuals τ̂ only grows, so only the first grid point past each one can be a minimum.
    A short grid is tabulated; a long one, in large raw units, is visited in sorted order.
    """
    n = len(size)
    point = np.empty(n)
    total = 0.0
    for i in range(n):
        point[i] = min(max(np.ceil(size[i] / step - 1e-9), _FIRST), last + 1.0)
        total += mass[i]
    if last < _BINS:
        table = np.zeros((3, int(last) + 2))
        for i in range(n):
            at = int(point[i])
            table[0, at] = at
            table[1, at] += mass[i]
            table[2, at] += mass[i] * size[i] * size[i]
    else:
        table = np.empty((3, n))
        for at, i in enumerate(np.argsort(point)):
            table[0, at], table[1, at], table[2, at] = point[i], mass[i], mass[i] * size[i] ** 2
    inside = squares = 0.0
    best, lowest = _FIRST * step, math.inf
    for at in range(table.shape[1]):
        inside += table[1, at]
        squares += table[2, at]
        k = table[0, at] * step
        variance = squares + k * k * (total - inside)
        if _FIRST <= table[0, at] <= last and variance < lowest * inside * inside:
            best, lowest = k, variance / (inside * inside) * (1.0 - 1e-12)
    return best


@reduction
def _loss_change(r: Floats, moved: Floats, mass: Floats, k: float) -> float:
    """Summed row by row, so that a huge residual cannot swamp the change."""
    change = 0.0
    for i in range(len(r)):
        old, new = abs(r[i]), abs(r[i] - moved[i])
        a, b = (old if old < k else k), (new if new < k else k)
        crossing = b * (new - 0.5 * b) - a * (old - 0.5 * a)
        beyond = -math.copysign(k, r[i]) * moved[i]
        change += mass[i] * (beyond if old - abs(moved[i]) > k else crossing)
    return change


@helper
def _estimate(
    problem: Problem, rows: Ints, settings: HuberRule, beta: Floats
) -> tuple[int, float, float]:
    """Return a status, σ and k. The response becomes the residuals."""
    x, r, mass, unit, noise, stop = problem
    p, n = x.shape
    fixed, raw_grid = settings.fixed, settings.raw_grid
    max_iterations, tolerance = settings.limits
    status = solve_l1(x, r, mass, rows, beta, stop)
    if status != OK:
        return status, 0.0, 0.0
    residuals(x, r, beta, r)
    scratch = np.empty((3, n))
    size, slope, score = scratch[0], scratch[1], scratch[2]
    items = np.empty(n, np.int64)
    total = 0.0
    for i in range(n):
        size[i], items[i] = abs(r[i]), i
        total += mass[i]
    lower = size[items[weighted_select(size, mass, items, 0.5 * total - 0.25)]]
    upper = size[items[weighted_select(size, mass, items, 0.5 * total + 0.25)]]
    sigma = 0.5 * (lower + upper) / 0.6745
    if sigma < noise:
        return EXACT_FIT, 0.0, 0.0
    if fixed > 0.0:
        k = fixed * sigma
    else:
        last = np.rint(300.0 * sigma * unit) if raw_grid else 300.0
        if last < _FIRST:
            return EMPTY_GRID, sigma, 0.0
        counted = slope
        assign(counted, mass)
        for i in range(0 if settings.count_zeros else p):  # the p smallest are zeros of the fit
            counted[items[weighted_select(size, mass, items, i + 0.5)]] -= 1.0
        k = choose_tuning(size, counted, 0.01 / unit if raw_grid else 0.01 * sigma, last)

    # The loss is convex and piecewise quadratic, so Newton's method ends in a few steps at the
    # point that reweighting would approach. Rows beyond k keep a trace of curvature, in case too
    # few lie within it.
    factor, step = np.empty((p, p)), np.empty(p)
    moved = size
    for _ in range(max_iterations):
        for i in range(n):
            weight = k / abs(r[i]) if abs(r[i]) > k else 1.0
            score[i] = mass[i] * weight * r[i]
            slope[i] = mass[i] * (1e-7 * weight if abs(r[i]) > k else 1.0)
        weighted_step(x, slope, score, factor, step)
        for i in range(n):
            moved[i] = 0.0
        for j in range(p):
            add_multiple(moved, step[j], x[j])
        decrement = dot(moved, score)
        if decrement <= total * (tolerance * sigma + 1e-15) ** 2:
            return OK, sigma, k
        share = 1.0
        while _loss_change(r, moved, mass, k) > -1e-4 * share * decrement:
            share *= 0.5
            if share * decrement < 1e-15 * total * k * k:  # no step beats rounding error
                return OK, sigma, k
            for i in range(n):
                moved[i] *= 0.5
        add_multiple(beta, share, step)
        add_multiple(r, -1.0, moved)
        if stopped(stop):
            break
    return NOT_CONVERGED, sigma, k


@helper
def _fit(problem: Problem, settings: HuberRule, out: Solution) -> int:
    x, y, w, unit = problem.x, problem.y, problem.mass, problem.unit
    beta, matrices, statistics, score = out
    n = len(y)
    mass, rows = all_rows(n)
    status, sigma, k = _estimate(problem, rows, settings, beta)
    if status != OK:
        return status
    assign(score, y)
    inside = 0.0
    for i in range(n):
        w[i] = k / abs(y[i]) if abs(y[i]) > k else 1.0
        score[i] *= w[i]
        inside += (abs(y[i]) <= k * (1.0 + 1e-9)) / n
    invert_gram(x, mass, matrices[BREAD])
    scale_matrices(matrices, dot(score, score) / n / (inside * inside), inside)
    statistics[SCALE] = sigma * unit
    statistics[TUNING] = k * unit
    statistics[DF_TEST] = math.inf
    return OK


@helper
def _refit(problem: Problem, rows: Ints, settings: HuberRule, beta: Floats) -> int:
    status = _estimate(problem, rows, settings, beta)[0]
    return OK if status == EXACT_FIT else status  # as σ goes to zero, the fit is the L1 start


@kernel
def fit_huber(fits: Fits, settings: HuberRule, stop: Flags) -> None:
    fit_groups(_fit, fits, settings, stop)


@kernel
def refit_huber(fits: Fits, settings: HuberRule, draws: Draws, steps: Floats) -> None:
    refit_groups(_refit, fits, settings, draws, steps)
