"""What the checks share: one survey of the columns, and each equation as they read it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from polarmed.engine.analysis import Analysis
from polarmed.engine.threads import Crew
from polarmed.estimators.auto import AutoEstimator
from polarmed.estimators.guard import Survey
from polarmed.estimators.least_squares import OlsEstimator
from polarmed.estimators.winsorized import WinsorizedEstimator
from polarmed.kernels import codes, survey
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.spec.model import Equation

_PIECE_ROWS = 30_000  # a few milliseconds of work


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
        # Taking out cluster means disguises codes, ties and levels, so those are sought before.
        self.within = analysis.options.within
        observed = self.sample.observed
        self.observed = self.sample.data if observed is None else observed
        self.cells, self.facts = self._survey()
        self.any_far = bool(self.facts[survey.N_FAR].any())
        if self.within and self.any_far:
            self._spread_over_clusters()
        self.regressions = [self._read(e, each) for e, each in enumerate(self.model.equations)]
        # (equations, groups) where ties were noted, which explain an uneven spread too
        self.tied = np.zeros((len(self.regressions), len(self.ok)), bool)

    def in_pieces(self, task: Callable[[slice, Ints], None]) -> None:
        """Call a kernel on runs of groups, with their offsets; on all threads if that pays."""
        offsets, options = self.sample.offsets, self.analysis.options
        if offsets[-1] < 2 * _PIECE_ROWS:
            return task(slice(None), offsets)
        edges = [*np.unique(offsets[:-1] // _PIECE_ROWS, return_index=True)[1], len(self.ok)]
        with Crew(options.n_threads, False, 0) as crew:
            pieces = (partial(task, slice(a, b), offsets[a : b + 1]) for a, b in pairwise(edges))
            return crew.finish([crew.submit(piece) for piece in pieces])

    def _survey(self) -> Survey:
        columns = np.arange(len(self.model.names))
        inputs = columns[len(self.model.outcomes) :]
        cells = np.zeros(self.observed.shape, np.uint8)
        facts = np.zeros((len(self.ok), len(columns), survey.N_FACTS))

        def piece(groups: slice, offsets: Ints) -> None:
            alive, out = self.ok[groups], facts[groups]
            survey.survey_columns(self.observed, offsets, alive, columns, inputs, cells, out)

        self.in_pieces(piece)
        return Survey(cells, facts.transpose(2, 0, 1))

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

    @cached_property
    def cluster_squares(self) -> Floats:
        """Each group's sum of its clusters' squared sizes."""
        squares = np.bincount(self.cluster) ** 2
        return np.bincount(self.group_of_cluster, squares, len(self.sizes)).astype(float)

    def level_rows(self, name: str) -> list[Flags]:
        """Which rows have each level of a categorical variable, the reference first."""
        others = [
            self.observed[self.model.names.index(f"{name}[{level}]")] > 0
            for level in self.sample.levels[name][1:]
        ]
        return [~np.any([np.zeros(len(self.group), bool), *others], axis=0), *others]
