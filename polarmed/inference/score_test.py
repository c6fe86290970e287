"""A test of one coefficient that holds its level far into the tail.

A robust fit of a small sample now and then settles on a chance pattern and rejects the rows that
contradict it. Its standard error, by bootstrap or by formula, sees only the pattern. A score test
weighs the rows by their residuals without the term, so a chance pattern cannot choose them.

Arrays are (groups, rows), for groups of one size; ``others`` is (groups, terms, rows).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarmed.kernels.compile import Flags, Floats, Ints

_TUNING = 4.685061  # the bisquare at 95% efficiency
_NULL_STEPS = 2
# A row's say grows with its predictor up to the first of these, in standard deviations, and
# fades to nothing over the unit before the second.
_CLIP, _REACH = 2.0, 4.0
# The variance takes the residuals with this share of the slope removed. With all of it, a noisy
# minority of rows gives small p-values too often; with none, real effects inflate the variance.
_FITTED_SHARE = 0.6
_TIED = 1e-6  # residuals below this many typical deviations are zero
_RIDGE = 1e-12  # lets a redundant covariate through


def _total(values: NDArray[Any]) -> NDArray[Any]:
    return values.sum(axis=-1, keepdims=True)


def _ranked(ordered: Floats, rank: Ints) -> Floats:
    return np.take_along_axis(ordered, np.minimum(rank, ordered.shape[-1] - 1), axis=-1)


def _lower_median(values: Floats) -> Floats:
    return np.quantile(values, 0.5, axis=-1, keepdims=True, method="lower")


def typical_deviation(deviations: Floats) -> Floats:
    """The median of those that are not zero, so that it exists for tied values; else one."""
    ordered = np.sort(np.abs(deviations), axis=-1)
    middle = _ranked(ordered, (ordered.shape[-1] + _total(ordered == 0)) // 2)
    return np.where(middle > 0, middle, 1.0)


def centred(values: Floats) -> Floats:
    return values - _lower_median(values)


def _remainder(values: Floats, others: Floats, weights: Floats) -> Floats:
    """The residuals of a weighted regression on ``others``."""
    weighted = others * weights[:, None]
    gram = weighted @ others.transpose(0, 2, 1)
    diagonal = np.einsum("gjj->gj", gram)
    diagonal += _RIDGE * np.where(diagonal > 0, diagonal, 1.0)
    slopes = np.linalg.solve(gram, weighted @ values[..., None])
    return values - (slopes * others).sum(axis=1)


def _bisquare(residuals: Floats, scale: Floats) -> Floats:
    return np.fmax(0, 1 - (residuals / (_TUNING * scale)) ** 2) ** 2


def _residual_scale(residuals: Floats, rank: Ints) -> Floats:
    """The normalised MAD, without the residuals that the fit or ties make zero."""
    ordered = np.sort(np.abs(residuals), axis=-1)
    zeros = np.maximum(rank, _total(ordered < _TIED))
    return np.maximum(_ranked(ordered, (ordered.shape[-1] + zeros) // 2), _TIED) / 0.6745


def _by_unit(values: NDArray[Any], cluster: Ints | None) -> Floats:
    """Sums over the clusters, in an array of the same shape; rows stay as they are."""
    if cluster is None:
        return values
    place = cluster + np.arange(len(values))[:, None] * values.shape[1]
    sums = np.bincount(place.ravel(), values.ravel(), values.size)
    return sums.astype(float).reshape(values.shape)


def _degrees_of_freedom(x: Floats, z: Floats, rank: Ints, cluster: Ints | None) -> Floats:
    """The least of three counts of the information in the variance.

    They are the residual degrees of freedom; the units away from the predictor's median, which
    for an indicator are its smaller arm; and twice Kish's count of the predictor's squares.
    """
    shares = _by_unit(z**2, cluster)
    units = _total(_by_unit(np.ones_like(x), cluster) > 0)
    varying = _total(_by_unit(x != 0, cluster) > 0)
    effective = 2 * _total(shares) ** 2 / _total(shares**2)
    return np.minimum(np.minimum(x.shape[1] - rank, effective), np.minimum(units, varying) - 1)


def score_test(
    y: Floats,
    x: Floats,
    others: Floats,
    rank: Ints,
    kept: Flags,
    residuals: Floats | None = None,
    cluster: Ints | None = None,
) -> tuple[Floats, Floats]:
    """Each group's two-sided p-value for x in the regression of y, and the sign of the slope.

    ``kept`` marks the rows to which the whole regression gave weight. Given its ``residuals``, the
    test is robust; otherwise they count at full size, as in least squares. ``cluster`` numbers
    each group's clusters from zero.
    """
    from scipy.special import stdtr

    rank = rank[:, None]
    y, x = centred(y), centred(x)
    unit = typical_deviation(y)
    y, x = y / unit, x / typical_deviation(x)
    trusted: Floats = kept.astype(float)
    if residuals is not None:
        residuals = residuals / unit
        scale = _residual_scale(residuals, rank)
        trusted = _bisquare(residuals, scale) * kept

    partial, null = _remainder(x, others, trusted), _remainder(y, others, trusted)
    # This is the standard deviation of a normal predictor, yet leaves a rare level within reach.
    spread = _total(trusted * partial**2) / _total(trusted * np.abs(partial)) / np.sqrt(np.pi / 2)
    near = np.nan_to_num(np.clip(_REACH - np.abs(partial) / spread, 0, 1))
    if residuals is not None:
        explained = _total(trusted * (null - residuals) ** 2) / _total(trusted)
        scale = np.sqrt(scale**2 + explained)
        for _ in range(_NULL_STEPS):
            null = _remainder(null, others, near * _bisquare(null, scale))
        weight = _bisquare(null, scale)
        weights, slopes = near * weight, near * weight**3  # the cube is about ψ′, but not negative
    else:
        weights = slopes = near * kept
        null = _remainder(null, others, weights)

    z = _remainder(np.nan_to_num(np.clip(partial / spread, -_CLIP, _CLIP)), others, slopes)
    z = np.where(weights > 0, z, 0.0)
    partial = _remainder(partial, others, weights)
    score = _total(weights * z * null)
    fitted = partial * score / _total(weights * z * partial)

    n = y.shape[1]
    pooled = _total(z**2) * _total((weights * (null - fitted)) ** 2) / (_total(weights > 0) - rank)
    leverage = _by_unit(weights * z**2, cluster) / _total(weights * z**2)
    parts = _by_unit(weights * z * (null - _FITTED_SHARE * fitted), cluster)
    sandwich = _total(parts**2 / (1 - leverage)) * n / (n - np.minimum(rank - 1, others.shape[1]))
    tails = np.maximum(
        stdtr(n - rank, -np.abs(score) / np.sqrt(pooled)),
        stdtr(_degrees_of_freedom(x, z, rank, cluster), -np.abs(score) / np.sqrt(sandwich)),
    )
    return np.nan_to_num(2 * tails[:, 0], nan=1.0), np.sign(score[:, 0])
