"""Exact least absolute deviations, by a simplex method with long steps.

A vertex fits p rows exactly. Each step frees one of them and slides along that edge to its
minimum, past as many other rows as pays (Barrodale and Roberts 1973).
"""

import numpy as np

from polarmed.kernels.algebra import add_multiple, dot
from polarmed.kernels.codes import NOT_CONVERGED, OK
from polarmed.kernels.compile import Flags, Floats, Ints, helper, inlined, leaf
from polarmed.kernels.draws import GOLDEN, mix
from polarmed.kernels.order import weighted_select
from polarmed.kernels.simd import stopped


@helper
def all_rows(n: int) -> tuple[Floats, Ints]:
    """The counts and row numbers of the data themselves, as `gather` gives for a resample."""
    mass, rows = np.empty(n), np.empty(n, np.int64)
    for i in range(n):
        mass[i], rows[i] = 1.0, i
    return mass, rows


@inlined
def _pivot_on_row(x: Floats, row: int, directions: Floats, chosen: int) -> None:
    """Update a basis inverse for a new row.

    Afterwards ``directions[chosen]`` changes the fit at ``row`` by one, and the others leave it.
    """
    p = len(x)
    along = 0.0
    for j in range(p):
        along += x[j, row] * directions[chosen, j]
    for j in range(p):
        directions[chosen, j] /= along
    for k in range(p):
        if k != chosen:
            along = 0.0
            for j in range(p):
                along += x[j, row] * directions[k, j]
            for j in range(p):
                directions[k, j] -= along * directions[chosen, j]


@leaf
def _steepest_edge(
    directions: Floats, gradient: Floats, basic: Ints, weight: Floats
) -> tuple[int, float, float]:
    """Return the edge to follow (-1 at the optimum), its sign and the rate of descent."""
    chosen, sign, descent = -1, 0.0, 1e-11
    for k in range(len(basic)):
        pull = dot(directions[k], gradient)
        if basic[k] < 0:  # still pinned to the start instead of a row
            return k, 1.0 if pull >= 0.0 else -1.0, abs(pull)
        if abs(pull) - weight[basic[k]] > descent:
            chosen, sign, descent = k, 1.0 if pull > 0.0 else -1.0, abs(pull) - weight[basic[k]]
    return chosen, sign, descent


@helper
def solve_l1(x: Floats, y: Floats, mass: Floats, rows: Ints, beta: Floats, stop: Flags) -> int:
    """Minimise Σ mass |y - xβ|, starting from zero.

    Ties are broken by a fixed jitter of each row. On the response it keeps steps from having
    length zero, so the search cannot cycle. On the mass it picks one of several equally good
    vertices whatever the start, so warm starts do not shrink the bootstrap's spread. The
    solution is computed from the final rows' exact responses.
    """
    p, n = x.shape
    scratch = np.empty((6, n))
    r, weight, signed, along = scratch[0], scratch[1], scratch[2], scratch[3]
    distance, gain = scratch[4], scratch[5]
    items = np.empty(n, np.int64)
    directions, gradient = np.zeros((p, p)), np.empty(p)
    basic = np.empty(p, np.int64)
    for j in range(p):
        directions[j, j], basic[j], beta[j] = 1.0, -1, 0.0
    for i in range(n):
        word = mix(np.uint64(rows[i] + 1) * GOLDEN)
        r[i] = y[i] + 1e-12 * (np.int64(word >> np.uint64(32)) * 2.0**-32 - 0.5)
        weight[i] = mass[i] * (1.0 + 1e-7 * 2.0**-32 * np.int64(word & np.uint64(0xFFFFFFFF)))
        signed[i] = weight[i] if r[i] > 0.0 else -weight[i]

    for _ in range(1000 + 200 * p):
        for j in range(p):
            gradient[j] = dot(x[j], signed)
        k, sign, descent = _steepest_edge(directions, gradient, basic, weight)
        if k < 0:
            for _ in range(2):  # the second pass removes the rounding that the updates gathered
                for k in range(p):
                    miss = y[basic[k]]
                    for j in range(p):
                        miss -= x[j, basic[k]] * beta[j]
                    add_multiple(beta, miss, directions[k])
            return OK
        floor = 0.0
        for i in range(n):
            along[i] = 0.0
        for j in range(p):
            add_multiple(along, sign * directions[k, j], x[j])
            floor += 1e-11 * abs(directions[k, j])
        for i in range(n):
            distance[i] = r[i] / along[i]
            gain[i] = 2.0 * signed[i] * along[i]
        count = 0
        for i in range(n):
            items[count] = i
            count += gain[i] > floor
        if count == 0 or stopped(stop):
            break
        position = weighted_select(distance, gain, items[:count], descent)
        entering = items[position]
        for i in range(position):
            signed[items[i]] = -signed[items[i]]
        add_multiple(r, -distance[entering], along)
        if basic[k] >= 0:
            signed[basic[k]] = -sign * weight[basic[k]]
        r[entering] = signed[entering] = 0.0
        basic[k] = entering
        _pivot_on_row(x, entering, directions, k)
    return NOT_CONVERGED
