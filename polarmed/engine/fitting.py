"""Fit every equation of a model in a run of groups."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from polarmed.engine.outcome import Job, Outcome, RowValues
from polarmed.engine.threads import Task
from polarmed.estimators import Estimator
from polarmed.estimators.columns import Block
from polarmed.kernels import codes
from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.kernels.design import build_designs
from polarmed.kernels.loops import Fits
from polarmed.kernels.scales import fit_scales
from polarmed.kernels.units import fit_to_units, row_influences
from polarmed.spec.model import Equation

Share = Callable[[Iterable[Task]], None]


@dataclass(frozen=True)
class FittedEquation:
    """The arrays of `build_designs` and `fit_to_units` for one equation."""

    equation: Equation
    fits: Fits
    essential: Flags
    source: Ints
    resolution: Floats
    culprit: Ints
    coefficients: Floats


class Fitted:
    """The fits of groups ``groups``; their status and statistics go to ``outcome``."""

    def __init__(
        self,
        job: Job,
        estimator: Estimator,
        groups: slice,
        outcome: Outcome,
        share: Share,
        stop: Flags,
    ) -> None:
        sample, model = job.sample, job.model
        self.job, self.estimator, self.outcome, self.stop = job, estimator, outcome, stop
        self.settings = np.array(estimator.constants(), float)
        self.rows = slice(sample.offsets[groups.start], sample.offsets[groups.stop])
        self.offsets = sample.offsets[groups.start : groups.stop + 1] - self.rows.start
        self.block = Block(
            np.ascontiguousarray(sample.data[:, self.rows]),
            self.offsets,
            np.array([model.outcome, *model.mediators, *model.exposures]),
            sorted({term for e in model.equations for term in e.terms if term[1] >= 0}),
            np.zeros_like(outcome.status),
            outcome.reduced,
            outcome.powers,
        )
        estimator.transform(self.block, stop)
        self.centre, self.spread, self.broken = self.block.locate()

        checked = model.total and job.options.model_errors
        equations = [*model.equations, model.total] if model.total and checked else model.resampled
        tops = np.cumsum([0, *(len(equation.terms) + 2 for equation in equations)]).tolist()
        self.height = tops.pop()
        self.work = np.empty(self.height * self.offsets[-1])
        self.equations = list(map(self._allocate, equations, tops))
        share(partial(self._fit, fitted) for fitted in reversed(self.equations))  # longest first

        scales = np.empty((len(outcome.status), len(model.scaled)))
        self.parameters = np.hstack([scales, *(fitted.coefficients for fitted in self.equations)])
        self._record_status(sample.n_units[groups])
        self.scale_influence = np.zeros((len(model.scaled), self.offsets[-1]))
        if model.scaled:
            fit_scales(*self.scale_arguments(), self.alive, self.parameters, self.scale_influence)

    @property
    def alive(self) -> Flags:
        return self.outcome.status == codes.OK

    def scale_arguments(self) -> tuple[Floats, Ints, Ints, bool]:
        columns = np.array(self.job.model.scaled)
        return self.block.data, self.offsets, columns, self.estimator.robust_scales

    def _allocate(self, equation: Equation, top: int) -> FittedEquation:
        n, p = len(self.offsets) - 1, len(equation.terms)
        fits = Fits(
            self.work,
            self.offsets,
            top,
            equation.start,
            self.height,
            rank=np.zeros(n, np.int64),
            unit=self.spread[:, equation.outcome].copy(),
            noise=np.zeros(n),
            status=np.zeros(n, np.int64),
            solution=np.zeros((n, p)),
            matrices=np.zeros((n, codes.N_MATRICES, p, p)),
            statistics=np.full((n, codes.N_FIT_STATISTICS), np.nan),
            score=np.zeros(self.offsets[-1]),
        )
        essential = np.arange(p) > equation.n_covariates
        essential[0] = True
        source, culprit = np.full((n, p), -1), np.full(n, -1)
        return FittedEquation(
            equation, fits, essential, source, np.zeros((n, p)), culprit, np.full((n, p), np.nan)
        )

    def _fit(self, fitted: FittedEquation) -> None:
        block, fits, outcome = self.block, fitted.fits, fitted.equation.outcome
        stored = block.stored_products
        terms = np.array([(stored[t], -1) if t in stored else t for t in fitted.equation.terms])
        basis = np.zeros((len(fits.status), len(terms), len(terms)))
        build_designs(
            block.data,
            self.offsets,
            self.centre,
            self.spread,
            block.shift,
            self.broken,
            outcome,
            terms,
            fitted.essential,
            self.work,
            fits.top,
            self.height,
            basis,
            fitted.source,
            fitted.resolution,
            fits.noise,
            fits.status,
            fitted.culprit,
        )
        (fitted.source >= 0).sum(axis=1, out=fits.rank)
        type(self.estimator).fit_kernel(fits, self.settings, self.stop)
        origin = self.centre[:, outcome] + block.shift[:, outcome]
        fit_to_units(
            fits.status,
            basis,
            fitted.source,
            fitted.resolution,
            origin,
            fits.solution,
            fits.matrices,
            fitted.coefficients,
        )

    def _record_status(self, n_units: Ints) -> None:
        outcome = self.outcome

        def record(status: Ints, equation: int, culprit: Ints | int) -> None:
            worse = (status != codes.OK) & ((status < outcome.status) | self.alive)
            np.copyto(outcome.status, status, where=worse)
            np.copyto(outcome.failed_equation, equation, where=worse)
            np.copyto(outcome.culprit, culprit, where=worse)

        record((self.broken >= 0) * codes.NON_FINITE, -1, self.broken)
        if len(self.job.sample.cluster):
            record((n_units < 2) * codes.TOO_FEW_CLUSTERS, -1, -1)
        for e, fitted in enumerate(self.equations):
            record(fitted.fits.status, e, fitted.culprit)
            if e < len(self.job.model.equations):
                outcome.statistics[:, e] = fitted.fits.statistics
                outcome.rank[:, e] = fitted.fits.rank
        record(self.block.status, -1, -1)

    def influence(self) -> Floats:
        """(parameters, rows): each row's first-order effect on each parameter."""
        influence = np.zeros((self.parameters.shape[1], self.offsets[-1]))
        influence[: len(self.scale_influence)] = self.scale_influence
        for fits in (fitted.fits for fitted in self.equations):
            row_influences(
                self.work,
                self.offsets,
                fits.top,
                self.height,
                self.alive,
                fits.matrices,
                fits.score,
                fits.start,
                influence,
            )
        return influence

    def write_row_values(self, out: RowValues) -> None:
        sizes, block = np.diff(self.offsets), self.block
        data = out.data[:, self.rows]
        if block.weight is None:
            data[:] = block.data + np.repeat(block.shift, sizes, axis=0).T
        else:  # shrunken rows are a device of the fit; residuals are those of the real ones
            data[:] = self.job.sample.data[:, self.rows]
        stride = np.repeat(sizes, sizes)
        corner = np.arange(len(stride)) + np.repeat(self.offsets[:-1], sizes) * (self.height - 1)
        for e, fitted in enumerate(self.equations[: len(out.residual)]):
            equation, fits = fitted.equation, fitted.fits
            if block.weight is None:
                at = corner + (fits.top + len(equation.terms)) * stride
                residual, weight = (
                    self.work[at] * np.repeat(fits.unit, sizes),
                    self.work[at + stride],
                )
            else:
                residual, weight = data[equation.outcome].copy(), block.weight
                for term, value in zip(
                    equation.terms, np.nan_to_num(fitted.coefficients.T), strict=True
                ):
                    residual -= np.repeat(value, sizes) * data[[c for c in term if c >= 0]].prod(
                        axis=0
                    )
            out.residual[e, self.rows], out.weight[e, self.rows] = residual, weight
