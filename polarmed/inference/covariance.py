"""The model-based covariance of coefficients, within and between equations."""

from collections.abc import Sequence

import numpy as np

from polarmed.inference.polynomials import Calculus
from polarmed.kernels import codes
from polarmed.kernels.compile import Floats, Ints
from polarmed.kernels.records import Fits
from polarmed.spec.effects import Polynomial


class Covariance:
    """Equations are uncorrelated, except those of parallel mediators.

    Those share a design, and their coefficients correlate as their scores do. For least squares
    this is exactly the residual covariance times (XᵀX)⁻¹.
    """

    def __init__(self, fits: Sequence[Fits], n_parallel: int) -> None:
        self._fits = fits
        self._n_parallel = n_parallel
        self._starts = np.array([fit.start for fit in fits])
        self._correlations: dict[tuple[int, int], Floats] = {}

    def equation_of(self, parameters: Ints) -> Ints:
        return np.searchsorted(self._starts, parameters, side="right") - 1

    def of_each(self, parameters: Ints) -> tuple[Floats, Floats]:
        """The standard errors of single parameters, and the degrees of freedom of their tests."""
        diagonals = [np.diagonal(fit.matrices[:, codes.COVARIANCE], 0, 1, 2) for fit in self._fits]
        equation = self.equation_of(parameters)
        firsts = np.cumsum([0, *(diagonal.shape[1] for diagonal in diagonals)])
        variance = np.hstack(diagonals)[:, parameters - self._starts[equation] + firsts[equation]]
        df = np.stack([fit.statistics[:, codes.DF_TEST] for fit in self._fits], axis=1)
        return np.sqrt(np.where(variance > 0, variance, np.nan)), df[:, equation]

    def _score_products(self, e: int, f: int) -> Floats:
        if (e, f) not in self._correlations:
            sizes = np.diff(self._fits[0].offsets)
            products = self._fits[e].score * self._fits[f].score
            self._correlations[e, f] = np.bincount(
                np.repeat(np.arange(len(sizes)), sizes), products, len(sizes)
            ).astype(float)
        return self._correlations[e, f]

    def _between(self, e: int, f: int, left: Ints, right: Ints) -> Floats:
        own, other = (self._fits[k].matrices[:, codes.COVARIANCE] for k in (e, f))
        pick = (slice(None), left[:, None], right)
        if e == f:
            return own[pick]
        rho = self._score_products(e, f) / np.sqrt(
            self._score_products(e, e) * self._score_products(f, f)
        )
        ratio = np.sqrt(np.diagonal(other, 0, 1, 2) / np.diagonal(own, 0, 1, 2))
        mean = (own[pick] * ratio[:, None, right] + other[pick] / ratio[:, left, None]) / 2
        return rho[:, None, None] * mean

    def among(self, parameters: Ints) -> Floats:
        """(groups, k, k) for k parameters."""
        equation = self.equation_of(parameters)
        local = parameters - self._starts[equation]
        places = {int(e): np.flatnonzero(equation == e) for e in np.unique(equation)}
        out = np.zeros((len(self._fits[0].status), len(parameters), len(parameters)))
        for e, left in places.items():
            for f, right in places.items():
                if e == f or max(e, f) < self._n_parallel:
                    out[:, left[:, None], right] = self._between(e, f, local[left], local[right])
        return out

    def std_error(
        self,
        calculus: Calculus,
        terms: Polynomial,
        minus: Polynomial = (),
        second_order: bool = False,
    ) -> Floats:
        """The delta method; to second order it is Aroian's formula. NaN unless it is positive."""
        first = calculus.derivatives(terms, minus)
        place = {key[0]: k for k, key in enumerate(first)}
        covariance = self.among(np.array(list(place)))
        gradient = np.stack(list(first.values()), axis=1)
        parts = covariance * gradient[:, :, None] * gradient[:, None, :]
        if second_order:
            hessian = np.zeros_like(covariance)
            for (j, k), value in calculus.derivatives(terms, minus, order=2).items():
                hessian[:, place[j], place[k]] = value
            product = hessian @ covariance
            parts += 0.5 * product * product.transpose(0, 2, 1)
        variance = parts.reshape(len(parts), -1).sum(axis=1)
        return np.sqrt(np.where(variance > 0, variance, np.nan))
