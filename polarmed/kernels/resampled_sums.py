"""Sums of the rows' products over many resamples, into (batches × products, LANES) arrays.

There are three ways, by what suits the model; for the same resample they agree to rounding.
"""

from typing import NamedTuple

import numpy as np

from polarmed.kernels.compile import Counts, Flags, Floats, Ints, helper, leaf
from polarmed.kernels.draws import (
    BLOCK,
    MOST_AT_ONCE,
    SCRATCH,
    Rows,
    Word,
    draw_block,
    draw_counts,
    draw_rows,
    substream,
)
from polarmed.kernels.lanes import accumulate, lane_array, tabulate
from polarmed.kernels.records import Draws
from polarmed.kernels.simd import LANES, load, plain, splat, stopped, store


class Table(NamedTuple):
    """The products to sum over one group's rows."""

    columns: Floats  # (height, n)
    products: Ints  # (products, 3) see `list_products`
    panel: Floats  # (products at once, BLOCK) scratch


@leaf
def _gather_block(
    table: Floats,
    size: int,
    key: Word,
    low: int,
    block: int,
    totals: Counts,
    rows: Rows,
    out: Floats,
) -> None:
    for r in range(len(out)):
        state = substream(substream(key, low + r), block)
        a, b, c, d = load(out, r), splat(0.0), splat(0.0), splat(0.0)
        left = plain(totals[r, block])
        while left > 0:
            count = min(left, MOST_AT_ONCE)
            state = draw_rows(state, size, count, rows)
            for k in range(count // 4):  # four sums, so that no addition waits for the last
                a += load(table, rows[4 * k])
                b += load(table, rows[4 * k + 1])
                c += load(table, rows[4 * k + 2])
                d += load(table, rows[4 * k + 3])
            for k in range(count - count % 4, count):
                a += load(table, rows[k])
            left -= count
        store(out, r, (a + b) + (c + d))


@helper
def sum_by_gathering(
    source: Table, key: Word, low: int, totals: Counts, sums: Floats, stop: Flags
) -> None:
    """For exactly LANES products, as in the simple model: one vector addition per drawn row."""
    columns, products, panel = source
    n = columns.shape[1]
    table, by_replicate = lane_array(min(n, BLOCK)), lane_array(len(totals))
    rows = np.empty(SCRATCH, np.uint16)
    for block in range(totals.shape[1]):
        if stopped(stop):
            return
        size = min(BLOCK, n - block * BLOCK)
        tabulate(columns, products, block * BLOCK, size, panel)
        for i in range(size):
            for k in range(LANES):
                table[i, k] = panel[k, i]
        _gather_block(table, size, key, low, block, totals, rows, by_replicate)
    for r in range(len(totals)):
        for k in range(LANES):
            sums[r - r % LANES + k, r % LANES] = by_replicate[r, k]


@leaf
def _count_batch(
    key: Word, low: int, block: int, size: int, totals: Counts, rows: Rows, counts: Counts
) -> None:
    """Draw one block's counts for LANES replicates, into the flat (rows, LANES) ``counts``."""
    for i in range(size * LANES):
        counts[i] = 0
    for lane in range(min(LANES, len(totals))):
        stream = substream(substream(key, low + lane), block)
        draw_block(stream, size, plain(totals[lane, block]), rows, counts[lane:], LANES)


@helper
def sum_by_counting(
    source: Table, key: Word, low: int, totals: Counts, sums: Floats, stop: Flags
) -> None:
    """For wider models, whose rows would not stay in cache: counts times products, by blocks."""
    columns, products, panel = source
    counts = lane_array(plain(BLOCK // 2)).reshape(-1).view(np.int32)
    rows = np.empty(SCRATCH, np.uint16)
    for block in range(totals.shape[1]):
        first = block * BLOCK
        for r in range(0, len(totals), LANES):
            if stopped(stop):
                return
            _count_batch(
                key, low + r, block, min(BLOCK, columns.shape[1] - first), totals[r:], rows, counts
            )
            accumulate(
                columns, products, first, counts, panel, r > 0, sums[r // LANES * len(products) :]
            )


@helper
def sum_whole_resamples(
    source: Table, draws: Draws, g: int, members: Counts, tables: Floats, low: int, sums: Floats
) -> None:
    """For clusters and the caller's own resamples, which do not come by blocks: one batch."""
    columns, products, panel = source
    n = columns.shape[1]
    one, counts = np.empty(n, np.int32), np.zeros(n * LANES, np.int32)
    for lane in range(min(LANES, draws.last - low)):
        draw_counts(draws.keys[g], low + lane, draws.given, members, draws.n_units[g], tables, one)
        for i in range(n):
            counts[i * LANES + lane] = one[i]
    for first in range(0, n, BLOCK):
        accumulate(columns, products, first, counts[first * LANES :], panel, plain(False), sums)
