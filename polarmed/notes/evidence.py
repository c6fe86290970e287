"""What the checks share: one survey of the columns, and each equation as they read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polarmed.engine.analysis import Analysis
from polarmed.estimators.auto import AutoEstimator
from polarmed.estimators.guard import take_survey
from polarmed.estimators.least_squares import OlsEstimator
from polarmed.estimators.winsorized import WinsorizedEstimator
from polarmed.kernels import codes, survey
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.spec.model import Equation


@dataclass(frozen=True)
class Regression:
    """One equation of the model, in every group."""

    index: int
    equation: Equation
    outcome: str
    predictors: Ints  # the columns behind its terms
    # (groups,) ok and linear, and fitted so that ties or skewness move it from least squares
    robust: Flags
    # (groups,) ok, and fitted without the leverage guard, or on rows that it cannot tell apart
    unguarded: Flags

    @property
    def needed(self) -> slice:
        """The terms that effects are made of."""
        return slice(1 + self.equation.n_covariates, None)


class Evidence:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.sample, self.model = analysis, analysis.sample, analysis.model
        self.ok, self.sizes = analysis.ok, analysis.sample.sizes
        self.largest = self.sizes.max(initial=0)
        columns = np.arange(len(self.model.names))
        # Taking out cluster means disguises codes, ties and levels, so those are sought before.
        self.within = analysis.options.within
        observed = getattr(self.sample, "observed", None)
        self.observed = self.sample.data if observed is None else observed
        inputs = columns[len(self.model.outcomes) :]
        self.cells, self.facts = take_survey(
            self.observed, self.sample.offsets, self.ok, columns, inputs
        )
        self.any_far = bool(self.facts[survey.N_FAR].any())
        if self.within and self.any_far:
            self._spread_over_clusters()
        self.regressions = [self._read(e, each) for e, each in enumerate(self.model.equations)]
        # (equations, groups) where ties were noted, which explain an uneven spread too
        self.tied = np.zeros((len(self.regressions), len(self.ok)), bool)

    def _spread_over_clusters(self) -> None:
        """A cluster's mean hands a share of one far value to each of its rows."""
        for cells in self.cells:
            touched = np.bincount(self.cluster, cells & survey.FAR) > 0
            cells[touched[self.cluster]] |= survey.FAR

    def _read(self, index: int, equation: Equation) -> Regression:
        estimator, statistics = equation.estimator, self.analysis.outcome.statistics[:, index]
        plain = isinstance(estimator, OlsEstimator) and not isinstance(
            estimator, WinsorizedEstimator
        )
        robust = self.ok & (estimator.identity_link and not plain)
        if isinstance(estimator, AutoEstimator):
            robust &= estimator.robust_fits(statistics)
        return Regression(
            index,
            equation,
            self.model.names[equation.outcome],
            np.array(sorted({c for term in equation.terms for c in term if c >= 0})),
            robust,
            self.ok & (np.isnan(statistics[:, codes.N_FAR]) | self.within),
        )

    @cached_property
    def group(self) -> Ints:
        """Of each row."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def sums(self, values: Floats | Flags) -> Floats:
        """From (rows,) to (groups,)."""
        return np.bincount(self.group, values, len(self.sizes)).astype(float)

    def marked(self, bit: int, column: int) -> tuple[Ints, Ints]:
        """The few rows of a column that carry this mark, and their groups."""
        rows = np.flatnonzero((self.cells[column] & bit).astype(bool))
        return rows, np.searchsorted(self.sample.offsets, rows, side="right") - 1

    @cached_property
    def cluster(self) -> Ints:
        """Each row's cluster, numbered across the groups."""
        units = self.sample.n_units
        return np.asarray((np.cumsum(units) - units)[self.group] + self.sample.cluster)

    @cached_property
    def group_of_cluster(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sample.n_units)

    def level_rows(self, name: str) -> list[Flags]:
        """Which rows have each level of a categorical variable, the reference first."""
        others = [
            self.observed[self.model.names.index(f"{name}[{level}]")] > 0
            for level in self.sample.levels[name][1:]
        ]
        return [~np.any([np.zeros(len(self.group), bool), *others], axis=0), *others]
