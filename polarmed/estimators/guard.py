"""The leverage guard: which rows are far out in the predictors, and fits that leave them out."""

import numpy as np

from polarmed.kernels.compile import Flags, Ints
from polarmed.kernels.fences import mark_far
from polarmed.kernels.records import Columns, Design


def far_cells(columns: Columns, which: Ints) -> Flags:
    """(which, rows): whether a value lies far from the rest of its column in its group."""
    which = np.ascontiguousarray(which, np.int64)
    far = np.zeros((len(which), columns.data.shape[1]), bool)
    mark_far(columns.data, columns.offsets, columns.broken < 0, which, far)
    return far


def far_rows(columns: Columns, which: Ints) -> Flags:
    """(rows,): whether a row is far out in any of these columns.

    Give all predictors of an equation at once: its indicators have no far rows themselves, but
    they keep a level whose rows differ as a whole from being taken for errors.
    """
    return np.asarray(far_cells(columns, which).any(axis=0))


def predictors(design: Design) -> Ints:
    """The columns behind an equation's terms. A product is judged by its factors."""
    return np.unique(design.terms[design.terms >= 0])
