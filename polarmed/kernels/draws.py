"""Bootstrap resamples as counts per row: a pure function of a key and a replicate number.

Words come from SplitMix64 (Steele, Lea and Flood 2014). A resample is drawn in two stages, first
how many draws fall in each block of rows and then which rows of the block, so that the counts
stay in the first-level cache however long the data are. Both stages are exact.
"""

import math
from typing import Any

import numpy as np

from polarmed.kernels.compile import Counts, Floats, helper, inlined, leaf
from polarmed.kernels.simd import multiply_wide

BLOCK = 256
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_PER_WORD = 6  # BLOCK**6 = 2**48, so at most one word in 65,536 is rejected
_POISSON_TERMS = 512  # the tail of Poisson(256) beyond this is below 1e-40

Word = Any  # uint64 inside a kernel


@inlined
def mix(word: Word) -> Word:
    """SplitMix64's bijective finaliser."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def substream(key: Word, number: int) -> Word:
    """The key of the stream ``number`` below ``key``."""
    return mix(key ^ mix(np.uint64(number + 1) * GOLDEN))


@inlined
def draw_below(state: Word, bound: int) -> tuple[Word, int]:
    """Advance ``state`` and draw from 0 ... bound - 1 without bias (Lemire 2019)."""
    size = np.uint64(bound)
    while True:
        state += GOLDEN
        index, rest = multiply_wide(mix(state), size)
        if rest >= size or rest >= (np.uint64(0) - size) % size:
            return state, np.int64(index)  # type: ignore[return-value]


@inlined
def draw_block(key: Word, size: int, total: int, counts: Counts, stride: int) -> None:
    """Add ``total`` uniform draws of ``size`` rows to ``counts[row * stride]``.

    One word gives six rows: they are the digits, in base ``size``, of one unbiased draw below
    size**6, and each multiplication shifts the next digit out.
    """
    base = np.uint64(size)
    span = (base * base * base) * (base * base * base)
    step = np.uint64(stride)
    state = key
    while total > 0:
        state += GOLDEN
        word = mix(state)
        rest = word * span
        if rest < span and rest < (np.uint64(0) - span) % span:
            continue
        if total >= _PER_WORD:
            for _ in range(_PER_WORD):
                row, word = multiply_wide(word, base)
                counts[row * step] += 1
        else:
            for _ in range(total):
                row, word = multiply_wide(word, base)
                counts[row * step] += 1
        total -= _PER_WORD


@helper
def poisson_tables(n: int) -> Floats:
    """The distribution functions that `draw_totals` needs: a full block's, and the last's."""
    tables = np.empty((2, _POISSON_TERMS))
    if n > BLOCK:
        for table in range(2):
            size = BLOCK if table == 0 else n - (n - 1) // BLOCK * BLOCK
            mean = size * (1.0 - 1.0 / math.sqrt(n))
            term = below = math.exp(-mean)
            for k in range(_POISSON_TERMS):
                tables[table, k] = below
                term *= mean / (k + 1)
                below += term
    return tables


@leaf
def draw_totals(key: Word, n: int, tables: Floats, totals: Counts) -> None:
    """Split n draws of n rows over the blocks.

    Independent Poisson counts are multinomial given their sum. So draw them with a sum a
    little short of n, again if it is over, and place the few missing draws one by one.
    """
    blocks = (n + BLOCK - 1) // BLOCK
    if blocks == 1:
        totals[0] = n
        return
    state = key
    placed = n + 1
    while placed > n:
        placed = 0
        for block in range(blocks):
            state += GOLDEN
            uniform = np.int64(mix(state) >> np.uint64(11)) * 2.0**-53
            table = tables[1 if block == blocks - 1 else 0]
            count = np.uint64(0)
            for bit in range(8, -1, -1):
                half = np.uint64(1 << bit)
                count += half * np.uint64(table[count + half - np.uint64(1)] <= uniform)
            totals[block] = count
            placed += np.int64(count)  # type: ignore[assignment]
    for _ in range(n - placed):
        state, row = draw_below(state, n)
        totals[np.uint64(row) // np.uint64(BLOCK)] += 1


@helper
def draw_counts(
    key: Word,
    replicate: int,
    given: Counts,
    cluster: Counts,
    n_units: int,
    tables: Floats,
    counts: Counts,
) -> None:
    """Fill ``counts`` with how often each row occurs in one replicate.

    Rows are read from ``given`` if it has any. Otherwise ``n_units`` units are drawn: rows, or,
    if ``cluster`` is not empty, the clusters it numbers in order of first appearance.
    """
    for i in range(len(counts)):
        counts[i] = 0
    if len(given):
        for i in range(given.shape[1]):
            counts[given[replicate, i]] += 1
        return
    stream = substream(key, replicate)
    totals = np.empty((n_units + BLOCK - 1) // BLOCK, np.int32)
    draw_totals(stream, n_units, tables, totals)
    for block in range(len(totals)):
        first = block * BLOCK
        size = min(BLOCK, n_units - first)
        draw_block(substream(stream, block), size, totals[block] + 0, counts[first:], 1)
    for i in range(len(cluster) - 1, -1, -1):  # cluster[i] <= i, so backwards works in place
        counts[i] = counts[cluster[i]]
