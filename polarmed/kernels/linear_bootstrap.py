"""The bootstrap of every method whose replicate is one weighted least-squares fit.

That is least squares itself, and the fast-and-robust bootstrap of Salibián-Barrera and Zamar
(2002), whose weights stay those of the original fit. One resample serves all equations.
"""

import math

import numpy as np

from polarmed.kernels.compile import Counts, Flags, Floats, Ints, kernel, leaf
from polarmed.kernels.design import group_block
from polarmed.kernels.draws import (
    BLOCK,
    SCRATCH,
    Rows,
    Word,
    draw_block,
    draw_counts,
    draw_totals,
    poisson_tables,
    substream,
)
from polarmed.kernels.lanes import (
    PANEL,
    POSITIVE,
    accumulate,
    lane_array,
    list_products,
    solve_lanes,
)
from polarmed.kernels.loops import Draws
from polarmed.kernels.simd import LANES, stopped

_BATCHES = 16  # batches of LANES replicates that share one tabulation of a block


@leaf
def _draw_batch(
    key: Word, replicate: int, block: int, size: int, totals: Counts, rows: Rows, counts: Counts
) -> None:
    """Draw one block's counts for LANES replicates, into the flat (rows, LANES) ``counts``."""
    for i in range(size * LANES):
        counts[i] = 0
    for lane in range(LANES):
        stream = substream(substream(key, replicate + lane), block)
        draw_block(stream, size, totals[lane, block] + 0, rows, counts[lane:], LANES)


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
def linear_replicates(
    work: Floats,
    offsets: Ints,
    height: int,
    sizes: Ints,
    ranks: Ints,
    draws: Draws,
    start: int,
    steps: Floats,
    stop: Flags,
) -> None:
    """Regress the residuals on the design in each resample of every group.

    ``sizes`` holds each equation's number of terms. The solutions go to ``steps``
    (groups, parameters, replicates), from parameter ``start`` on.
    """
    alive, keys, given, cluster, n_units, first, last = draws
    width = longest = 0
    for p in sizes:
        width += p * (p + 3) // 2 + 1
        longest = max(longest, p)
    width += -width % 4
    products = np.zeros((width, 3), np.int64)
    at = top = first * 0
    for p in sizes:
        at += list_products(top, p, top + p + 1, products[at:])
        products[at, 0] = POSITIVE
        products[at, 2] = top + p + 1
        at += 1
        top += p + 2

    by_block = len(given) == 0 and len(cluster) == 0
    batches = _BATCHES if by_block and width <= PANEL else 1
    panel = np.empty((min(width, PANEL), BLOCK))
    sums = lane_array(batches * width)
    rows = np.empty(SCRATCH, np.uint16)
    solution = lane_array(longest)
    for g in range(len(alive)):
        if not alive[g]:
            continue
        n = offsets[g + 1] - offsets[g]
        columns = group_block(work, height, offsets[g], offsets[g + 1])
        members = cluster[offsets[g] : offsets[g + 1]]
        blocks = (n + BLOCK - 1) // BLOCK
        tables = poisson_tables(n_units[g])
        totals = np.empty((batches * LANES, blocks), np.int32)
        row_counts = np.empty(0 if by_block else n, np.int32)
        counts = lane_array((BLOCK if by_block else n) // 2 + 1).reshape(-1).view(np.int32)
        for low in range(first, last, batches * LANES):
            count = min(batches * LANES, last - low)
            used = (count + LANES - 1) // LANES
            for r in range(used * LANES if by_block else 0):
                draw_totals(substream(keys[g], low + r), n, tables, totals[r])
            for r in range(0 if by_block else count):
                draw_counts(keys[g], low + r, given, members, n_units[g], tables, row_counts)
                for i in range(n):
                    counts[i * LANES + r] = row_counts[i]
            for k in range(used * width):
                for lane in range(LANES):
                    sums[k, lane] = 0.0
            for block in range(blocks):
                if stopped(stop):
                    return
                row = block * BLOCK
                mass = counts[0 if by_block else row * LANES :]
                for batch in range(used):
                    r = batch * LANES
                    if by_block:
                        _draw_batch(
                            keys[g], low + r, block, min(BLOCK, n - row), totals[r:], rows, mass
                        )
                    accumulate(
                        columns, products, row, mass, panel, batch > 0, sums[batch * width :]
                    )
            for batch in range(used):
                r = batch * LANES
                _solve_batch(
                    sums[batch * width :],
                    sizes,
                    ranks[g],
                    solution,
                    low + r,
                    min(LANES, count - r),
                    steps[g, start:],
                )
