"""One value far outside the rest repeats, or looks like a code for a missing answer."""

from collections.abc import Iterator

import numpy as np

from polarmed.kernels import survey
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.notes.evidence import Evidence
from polarmed.notes.findings import Finding, as_text

CODE = "missing_code"

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_SIZES = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),  # 99, 98, 97
    *(nines / 9 * digit for nines in _NINES for digit in (6, 7, 8)),  # 66, 77, 88
    *(nines + tail for nines in (9, *_NINES) for tail in (0.9, 0.99)),
]
_CODES = np.sort([9.0, -9.0, -8.0, -7.0, -1.0, *_SIZES, *(-size for size in _SIZES)])

_SEEN = "{term} is {value} in {count} of {n} rows, far from its other values. "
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


def _candidates(evidence: Evidence, column: int) -> tuple[Ints, Floats, Floats]:
    """The group, value and count of each stray value that repeats or looks like a code."""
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

    size = evidence.facts[survey.CLUMP_SIZE, :, column]
    clumped = np.flatnonzero(size)
    clump = evidence.facts[survey.CLUMP_VALUE, clumped, column] + _origin(evidence, column, clumped)
    coded = _looks_like_code(clump)  # so common a value may as well be a level of the design
    return (
        np.concatenate([group[suspect], clumped[coded]]),
        np.concatenate([value[suspect], clump[coded]]),
        np.concatenate([count[suspect], size[clumped][coded]]),
    )


def check(evidence: Evidence) -> Iterator[Finding]:
    unusual = (evidence.facts[survey.N_STRAY] + evidence.facts[survey.CLUMP_SIZE]).any(axis=0)
    for column in np.flatnonzero(unusual).tolist():
        group, value, count = _candidates(evidence, column)
        if not len(group):
            continue
        order = np.lexsort((-count, group))
        chosen = order[np.unique(group[order], return_index=True)[1]]  # each group's commonest
        group, value, count = group[chosen], value[chosen], count[chosen]
        unguarded = np.any([each.unguarded[group] for each in evidence.regressions], axis=0)
        unguarded |= evidence.facts[survey.N_STRAY, group, column] < count
        for own, message in ((unguarded, _UNGUARDED), (~unguarded, _GUARDED)):
            values = {
                "value": as_text(value[own], 7),
                "count": count[own],
                "n": evidence.sizes[group[own]],
            }
            yield Finding(CODE, group[own], None, evidence.model.names[column], message, values)
