"""One value outside the rest repeats, or looks like a code for a missing answer."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.kernels.fences import CLUMP
from polarmed.notes.evidence import Evidence
from polarmed.notes.findings import Finding, as_text
from polarmed.notes.refits import Refit

CODE = "missing_code"
Candidates = tuple[Ints, Floats, Ints]  # the group, the value, and how many rows have it

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_SIZES = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),  # 99, 98, 97
    *(nines / 9 * digit for nines in _NINES for digit in (6, 7, 8)),  # 66, 77, 88
    *(nines + tail for nines in (9, *_NINES) for tail in (0.9, 0.99)),
]
_CODES = np.sort([9.0, -9.0, -8.0, -7.0, -1.0, *_SIZES, *(-size for size in _SIZES)])
_FEW_LEVELS = 5
_FEWEST_IN_A_PILE, _MOST_IN_A_PILE = 4, 0.25  # rows, and share of the rows
_LEAST_GAP, _NEAR = 0.21, 0.51  # in spreads of the column
_LEAST_SHIFT = 0.8  # standard errors
_NEIGHBOURS = 0.126  # the rows near a pile, over its own

_SEEN = "{term} is {value} in {count} of {n} rows, {how} from its other values. "
_REMEDY = (
    "If it is a code for a missing answer, set it to null and run again: .replace({value}, None) "
    "on the column, or --missing={value} on the command line."
)
_UNGUARDED = _SEEN + "It is read as a measurement, and can hide or reverse an effect. " + _REMEDY
_GUARDED = _SEEN + "This method discounts such rows, so the effect is that of the rest. " + _REMEDY


def _looks_like_code(values: Floats) -> Flags:
    """Single precision leaves 99.9 a little off."""
    above = np.searchsorted(_CODES, values).clip(1, len(_CODES) - 1)
    distance = np.minimum(np.abs(_CODES[above] - values), np.abs(_CODES[above - 1] - values))
    return np.asarray(distance < 1e-3)


def _origin(evidence: Evidence, column: int, groups: Ints) -> Floats | float:
    place = evidence.model.centred.get(column)
    return 0.0 if place is None or evidence.within else evidence.sample.origin[groups, place]


def _strays(evidence: Evidence, column: int) -> Candidates:
    """Each stray value that repeats or looks like a code."""
    rows, group = evidence.marked(survey.STRAY, column)
    value = evidence.observed[column, rows] + _origin(evidence, column, group)
    order = np.lexsort((value, group))
    group, value = group[order], value[order]
    starts = np.flatnonzero((np.diff(group, prepend=-1) != 0) | (np.diff(value, prepend=0) != 0))
    count = np.diff(starts, append=len(rows))
    group, value = group[starts], value[starts]
    # Among many scattered errors, two may be equal by rounding.
    repeats = (count >= 2) & (4 * count >= evidence.facts[survey.N_STRAY, group, column])
    coded = _looks_like_code(value)
    # And one of them may fall on 99 by chance.
    scattered = np.bincount(group, ~repeats & ~coded, len(evidence.ok)) > 0
    suspect = repeats | (coded & ((count > 1) | ~scattered[group] | (np.abs(value) > 100)))
    return group[suspect], value[suspect], count[suspect]


def _ends(evidence: Evidence) -> tuple[Floats, Flags]:
    """(2, groups, columns): the lowest and highest values that are not stray, and the suspects."""
    facts = evidence.facts
    ends = facts[survey.LOWEST : survey.HIGHEST + 1].copy()
    for column in evidence.model.centred:
        ends[..., column] += _origin(evidence, column, np.arange(len(evidence.ok)))
    suspect = _looks_like_code(ends) & (facts[survey.N_VALUES] > 2)
    # These are ordinary values too, so it takes more than a few levels to set them apart.
    many = facts[survey.N_VALUES] > _FEW_LEVELS
    suspect[0] |= many & (np.abs(ends[0]) < 1e-9 * facts[survey.SPREAD])
    suspect[1] |= many & (np.abs(np.abs(ends[1] - 7.5) - 0.5) < 1e-9)  # 7 or 8
    return ends, suspect


def _moves_a_path(evidence: Evidence, column: int, groups: Ints, lowest: Floats) -> Flags:
    """Whether a path moves without the rows that have the column's lowest value."""
    moves = np.zeros(len(groups), bool)
    for regression in evidence.regressions:
        if column == regression.equation.outcome or column in regression.predictors:
            refit = Refit(evidence, regression, groups)
            above = refit.per_row(lowest + 1e-3 * evidence.facts[survey.SPREAD, groups, column])
            weight = refit.weight * (evidence.observed[column, refit.rows] > above)
            moves |= refit.largest_shift(weight) > _LEAST_SHIFT
    return moves


def _piles(evidence: Evidence, column: int, side: int, groups: Ints, end: Floats) -> Candidates:
    """Codes too near or too common to be stray, such as 99 among ages or 0 on a scale from 1.

    A floor or a ceiling has many values next to it, where a code has a gap. Codes also come in
    runs, such as 8 and 9 after answers from 1 to 5.
    """
    facts, sizes = evidence.facts[:, groups, column], evidence.sizes[groups]
    last, step, spread = facts[[survey.LOWEST + side, survey.STEP, survey.SPREAD]]
    rows, starts = evidence.sample.rows_of(groups), np.cumsum(sizes) - sizes
    inward = (np.repeat(last, sizes) - evidence.observed[column, rows]) * (2 * side - 1)
    inward[(evidence.cells[column, rows] & survey.STRAY) > 0] = np.inf
    rounding, near = (np.repeat(v, sizes) for v in (1e-3 * step.clip(max=1), _NEAR * spread))

    def count(which: Flags) -> Ints:
        return np.add.reduceat(which, starts, dtype=np.int64)

    def measure(run: int) -> tuple[Ints, Floats, Flags]:
        """The rows at the end and at ``run`` whole numbers before it, and the gap to the rest."""
        pile = (inward < run + rounding) & (np.abs(inward - inward.round()) < rounding)
        beyond = np.where(pile, np.inf, inward - run)
        size, gap = count(pile), np.minimum.reduceat(beyond, starts)
        apart = gap > np.maximum(1.5 * step, _LEAST_GAP * spread)
        apart &= size >= _FEWEST_IN_A_PILE + 3 * (gap < 2.5 * step)  # a count's tail may skip one
        apart &= (count(beyond < near) < _NEIGHBOURS * size) & (size < _MOST_IN_A_PILE * sizes)
        return size, gap, apart & (facts[survey.N_VALUES] > _FEW_LEVELS + run)

    size, gap, found = measure(0)
    for run in (1, 2) if end.any() else ():
        found |= measure(run)[2] & (np.abs(end) > 6)
    # Among few levels, or in many rows, only a plain code beyond a wide gap is no level.
    rest = facts[survey.HIGHEST] - facts[survey.LOWEST] - gap
    wide = np.where(last == facts[survey.MIDDLE], 1.49 * rest, np.maximum(0.71 * rest, 3.5 * step))
    found |= (gap > wide) & (size > CLUMP * sizes) & _looks_like_code(end)
    if (zero := found & (np.abs(end) < 0.5)).any():  # it is more often a measurement
        found[zero] = _moves_a_path(evidence, column, groups[zero], last[zero])
    return groups[found], end[found].round(6) + 0.0, size[found]


def check(evidence: Evidence) -> Iterator[Finding]:
    ends, suspect = _ends(evidence)
    unusual = evidence.facts[survey.N_STRAY].any(axis=0) | suspect.any(axis=(0, 1))
    for column in np.flatnonzero(unusual).tolist():
        parts = [_strays(evidence, column)]
        for side in range(2):
            if len(groups := np.flatnonzero(suspect[side, :, column])):
                parts.append(_piles(evidence, column, side, groups, ends[side, groups, column]))
        group, value, count = map(np.concatenate, zip(*parts, strict=True))
        if not len(group):
            continue
        stray = np.arange(len(group)) < len(parts[0][0])
        order = np.lexsort((-count, group))
        chosen = order[np.unique(group[order], return_index=True)[1]]  # each group's commonest
        group, value, count, stray = group[chosen], value[chosen], count[chosen], stray[chosen]
        unguarded = np.any([each.unguarded[group] for each in evidence.regressions], axis=0)
        unguarded |= ~stray
        for own, message in ((unguarded, _UNGUARDED), (~unguarded, _GUARDED)):
            values = {
                "value": as_text(value[own], 7),
                "count": count[own],
                "n": evidence.sizes[group[own]],
                "how": np.where(stray[own], "far", "set apart"),
            }
            yield Finding(CODE, group[own], None, evidence.model.names[column], message, values)
