"""The variance of equations' fitted values."""

import numpy as np

from polarmed.engine.derived.means import resampled_means
from polarmed.engine.fitted import Fitted, FittedEquation
from polarmed.kernels.compile import Floats
from polarmed.kernels.records import Draws, Replicates
from polarmed.spec.derived import FittedVariances


def _slopes(each: FittedEquation, parameters: Floats) -> Floats:
    return np.nan_to_num(parameters[:, each.equation.start + 1 : each.equation.stop])


def _shares(fitted: Fitted, each: FittedEquation, columns: Floats) -> Floats:
    """Per-row values whose mean in a resample is the change that its rows alone make."""
    squares = (fitted.per_row(_slopes(each, fitted.parameters).T) * columns).sum(axis=0) ** 2
    mean = fitted.per_row(fitted.sums(squares) / fitted.sums(each.weight > 0))
    return np.where(mean > 0, squares / mean, 1.0)


def _variance(covariance: Floats, slopes: Floats) -> Floats:
    return (slopes * np.einsum("gjk,gkb->gjb", covariance, slopes)).sum(axis=1)


def estimate(block: FittedVariances, fitted: Fitted) -> None:
    for e in block.equations:
        each = fitted.equations[e]
        slopes = _slopes(each, fitted.parameters)[..., None]
        fitted.parameters[:, block.of(e)] = _variance(fitted.moments(each)[1], slopes)[:, 0]


def replicate(block: FittedVariances, fitted: Fitted, draws: Draws, out: Replicates) -> None:
    drawn = out.parameters[..., draws.first : draws.last]
    for e in block.equations:
        each = fitted.equations[e]
        columns, covariance = fitted.moments(each)
        shares, accepted = _shares(fitted, each, columns), (each.weight > 0).astype(float)
        change = resampled_means(fitted, shares[None], accepted[None], draws)[:, 0]
        drawn[:, block.of(e)] = _variance(covariance, _slopes(each, drawn)) * change


def influence(block: FittedVariances, fitted: Fitted, out: Floats) -> None:
    for e in block.equations:
        each = fitted.equations[e]
        columns, covariance = fitted.moments(each)
        gradient = 2 * np.einsum("gjk,gk->jg", covariance, _slopes(each, fitted.parameters))
        moved = fitted.per_row(gradient) * out[each.equation.start + 1 : each.equation.stop]
        size = fitted.parameters[:, block.of(e)] / fitted.sums(each.weight > 0)
        own = (_shares(fitted, each, columns) - 1) * (each.weight > 0) * fitted.per_row(size)
        out[block.of(e)] = moved.sum(axis=0) + own
