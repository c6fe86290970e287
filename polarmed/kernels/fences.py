"""Which values of a column lie far from the rest. docs/notes.md gives the rule in words.

The fences start inside the bulk and move outward for as long as the values that they take in
justify it. So a long tail is followed, and a clump beyond a gap cannot pull a fence toward itself.
"""

import math

import numpy as np

from polarmed.kernels.compile import Flags, Floats, Ints, helper, kernel, leaf
from polarmed.kernels.order import select

# Thresholds avoid the ratios of small integers, where rounding would decide on a rating scale.
_BULK = 0.78  # this share is never far, which keeps each level of a design with up to four
_FIRST_REACH = 2.01  # in distances of the bulk's edge
_REACH = 3.61  # in root mean square distances
_ANOTHER_WORLD = 20.1  # a ratio of distances that no ordinary tail produces
_ROUNDING = 8 * 2.0**-52


@leaf
def _bulk_edge(distances: Floats, n: int, step: float) -> float:
    """How far the bulk reaches, given the nonzero distances of n values from their median."""
    tied = n - len(distances)
    rank = min(int(_BULK * n), n - 1) - tied
    if rank < 0:  # nearly all values are one: the others show what an ordinary distance is
        edge = select(distances, len(distances) // 2)
        inner = select(distances, (len(distances) - 1) // 4)
        return inner if edge > _ANOTHER_WORLD * inner else edge
    edge = select(distances, rank)
    inner = select(distances[: rank + 1], max(n // 2 - tied, 0))
    # Beside a continuous bulk, even a large share of values that far away is no design level.
    return inner if edge > _ANOTHER_WORLD * inner and inner > 4.1 * step else edge


@leaf
def _widen(deviations: Floats, low: float, high: float, step: float) -> tuple[float, float]:
    """Move the fences outward until they take in nothing more."""
    reach = _REACH + 15.0 / len(deviations)
    inside = -1.0
    for _ in range(200):
        above = below = n_above = n_below = top = bottom = 0.0
        for d in deviations:
            up, down = d if 0.0 < d <= high else 0.0, d if low <= d < 0.0 else 0.0
            above, n_above, top = above + up * up, n_above + (up > 0.0), max(top, up)
            below, n_below, bottom = below + down * down, n_below + (down < 0.0), min(bottom, down)
        if n_above + n_below == inside:
            break
        inside = n_above + n_below
        pooled = (above + below) / inside
        # The longer side of a skewed column gets more room than its own spread asks for.
        unit = reach / math.sqrt(pooled)
        high = max(high, max(unit * max(pooled, above / max(n_above, 1.0)), top + 2.1 * step))
        low = min(low, min(-unit * max(pooled, below / max(n_below, 1.0)), bottom - 2.1 * step))
    return low, high


@leaf
def _before_gap(
    deviations: Floats, side: float, fence: float, other: float, edge: float, step: float
) -> float:
    """Shut out the last value on one side, if a gap as wide as all the rest sets it apart.

    That is a 9 among answers from 1 to 5, which is too close to be far by its distance.
    """
    last = previous = opposite = 0.0
    for d in deviations:
        value = side * d
        last = max(last, value if value <= fence else 0.0)
        opposite = max(opposite, -value if -value <= other else 0.0)
    for d in deviations:
        previous = max(previous, side * d if side * d < last else 0.0)
    gap = last - previous
    apart = last > 1.01 * edge and gap > max(0.93 * (previous + opposite), 3.5 * step)
    return previous + 0.5 * gap if apart and len(deviations) >= 20 else fence


@leaf
def find_fences(values: Floats, scratch: Floats) -> tuple[float, float, float]:
    """Return the median, and the least and the greatest deviation from it that is not far."""
    n = len(values)
    for i in range(n):
        scratch[i] = values[i]
    middle = select(scratch[:n], (n - 1) // 2)
    kept = 0
    step, farthest = math.inf, 0.0
    for i in range(n):
        distance = abs(values[i] - middle)
        real = distance > _ROUNDING * abs(middle)
        scratch[kept] = distance
        kept += real
        step, farthest = min(step, distance if real else math.inf), max(farthest, distance)
    if not farthest > 3.5 * step:  # constant, an indicator, or a short rating scale
        return middle, -math.inf, math.inf
    edge = _bulk_edge(scratch[:kept], n, step)
    if farthest <= 1.01 * edge:
        return middle, -math.inf, math.inf
    deviations = scratch[:n]
    for i in range(n):
        d = values[i] - middle
        deviations[i] = d / edge if abs(d) >= step else 0.0
    step /= edge
    low, high = _widen(deviations, -_FIRST_REACH, _FIRST_REACH, step)
    high = _before_gap(deviations, 1.0, high, -low, 1.0, step)
    low = -_before_gap(deviations, -1.0, -low, high, 1.0, step)
    return middle, low * edge, high * edge


@leaf
def _is_indicator(values: Floats) -> bool:
    other = values[0]
    for value in values:
        if value != values[0]:
            if other != values[0] and value != other:
                return False
            other = value
    return other != values[0]


@leaf
def _judge_by_level(values: Floats, levels: Floats, far: Flags, scratch: Floats) -> None:
    """Where most of an indicator's level is far, the level is different rather than wrong.

    Its rows are then compared with each other, or a strong effect would remove its own cause.
    """
    n = len(values)
    for first in (True, False):
        size = n_far = 0
        for i in range(n):
            if (levels[i] == levels[0]) == first:
                scratch[n + size] = values[i]
                size += 1
                n_far += far[i]
        if 2 * n_far > size:
            middle, low, high = find_fences(scratch[n : n + size], scratch)
            for i in range(n):
                if (levels[i] == levels[0]) == first:
                    far[i] &= not low <= values[i] - middle <= high


@helper
def mark_column(
    data: Floats, first: int, last: int, column: int, others: Ints, far: Flags, scratch: Floats
) -> bool:
    """Flag the far values of one column in one group. ``scratch`` holds twice its rows."""
    values = data[column, first:last]
    middle, low, high = find_fences(values, scratch)
    found = False
    for i in range(len(values)):
        far[i] = (values[i] - middle < low) | (values[i] - middle > high)
        found |= far[i]
    for c in others[: len(others) if found else 0]:
        if _is_indicator(data[c, first:last]):
            _judge_by_level(values, data[c, first:last], far, scratch)
    return found


@kernel
def mark_far(data: Floats, offsets: Ints, alive: Flags, which: Ints, far: Flags) -> None:
    """Fill ``far`` (which, rows) in the groups that are alive, whose values must be finite."""
    for g in range(len(alive)):
        first, last = offsets[g], offsets[g + 1]
        scratch = np.empty(2 * (last - first))
        for k in range(len(which) if alive[g] and last > first else 0):
            mark_column(data, first, last, which[k], which, far[k, first:last], scratch)
