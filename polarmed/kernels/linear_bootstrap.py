"""The bootstrap of every method whose replicate is one weighted least-squares fit.

That is least squares itself, and the fast-and-robust bootstrap of Salibián-Barrera and Zamar
(2002), whose weights stay those of the original fit. One resample serves all equations.
"""

import math
from typing import NamedTuple

import numpy as np

from polarmed.kernels.compile import Floats, Ints, kernel, leaf
from polarmed.kernels.design import group_block
from polarmed.kernels.draws import (
    BLOCK,
    draw_totals,
    poisson_tables,
    substream,
)
from polarmed.kernels.lanes import (
    PANEL,
    POSITIVE,
    lane_array,
    list_products,
    solve_lanes,
)
from polarmed.kernels.records import Draws
from polarmed.kernels.resampled_sums import (
    Table,
    sum_by_counting,
    sum_by_gathering,
    sum_whole_resamples,
)
from polarmed.kernels.simd import LANES, plain, stopped, store

_BATCHES = 16  # batches of LANES replicates that share one tabulation of a block


class System(NamedTuple):
    """The first equations in a ``work`` buffer."""

    work: Floats
    offsets: Ints
    height: int
    sizes: Ints  # (equations,) their numbers of terms
    ranks: Ints  # (groups, equations)


@leaf
def _solve_batch(
    sums: Floats, sizes: Ints, ranks: Ints, steps: Floats, low: int, count: int, out: Floats
) -> None:
    at = start = 0
    for e in range(len(sizes)):
        p = sizes[e]
        solve_lanes(sums[at:], p, math.nan, steps)
        at += p * (p + 3) // 2
        for j in range(p):
            target = out[start + j, low : low + count]
            for lane in range(count):
                target[lane] = steps[j, lane] if sums[at, lane] > ranks[e] else math.nan
        at += 1
        start += p


@kernel
def linear_replicates(system: System, draws: Draws, steps: Floats) -> None:
    """Regress the residuals on the design in each resample of every group.

    The solutions go to ``steps`` (groups, parameters, replicates), equation after equation.
    """
    work, offsets, height, sizes, ranks = system
    width = longest = 0
    for p in sizes:
        width += p * (p + 3) // 2 + 1
        longest = max(longest, p)
    width = max(LANES, width + -width % 4)
    products = np.zeros((width, 3), np.int64)
    at = top = plain(0)
    for p in sizes:
        at += list_products(top, p, top + p + 1, products[at:])
        products[at, 0] = POSITIVE
        products[at, 2] = top + p + 1
        at += 1
        top += p + 2

    by_block = len(draws.given) == 0 and len(draws.cluster) == 0
    tile = LANES * (_BATCHES if by_block and width <= PANEL else 1)
    panel = np.empty((min(width, PANEL), BLOCK))
    sums, solution = lane_array(tile // LANES * width), lane_array(longest)
    for g in range(len(draws.alive)):
        if not draws.alive[g]:
            continue
        n, key = offsets[g + 1] - offsets[g], draws.keys[g]
        table = Table(group_block(work, height, offsets[g], offsets[g + 1]), products, panel)
        members = draws.cluster[offsets[g] : offsets[g + 1]]
        tables = poisson_tables(draws.n_units[g])
        totals = np.empty((tile, (n + BLOCK - 1) // BLOCK), np.int32)
        for low in range(draws.first, draws.last, tile):
            if stopped(draws.stop):
                return
            count = min(tile, draws.last - low)
            for k in range(len(sums)):
                store(sums, k, 0.0)
            for r in range(count if by_block else 0):
                draw_totals(substream(key, low + r), n, tables, totals[r])
            if not by_block:
                sum_whole_resamples(table, draws, g, members, tables, low, sums)
            elif width == LANES:
                sum_by_gathering(table, key, low, totals[:count], sums, draws.stop)
            else:
                sum_by_counting(table, key, low, totals[:count], sums, draws.stop)
            for r in range(0, count, LANES):
                batch, size = sums[r // LANES * width :], min(LANES, count - r)
                _solve_batch(batch, sizes, ranks[g], solution, low + r, size, steps[g])
