"""The fits of a run of groups, as the later steps read them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarmed.engine.outcome import Job, Outcome
from polarmed.estimators.columns import Block
from polarmed.kernels import codes
from polarmed.kernels.compile import Counts, Flags, Floats, Ints
from polarmed.kernels.records import Columns, Design, Fits
from polarmed.spec.model import Equation


@dataclass(frozen=True)
class FittedEquation:
    equation: Equation
    design: Design
    fits: Fits
    rows: Floats  # (2, rows) the residuals in the data's units, and the weights

    @property
    def residual(self) -> Floats:
        return self.rows[0]

    @property
    def weight(self) -> Floats:
        return self.rows[1]


@dataclass(frozen=True)
class Fitted:
    job: Job
    groups: slice
    rows: slice
    outcome: Outcome  # of these groups alone
    block: Block
    columns: Columns
    equations: list[FittedEquation]  # the resampled ones first
    parameters: Floats  # (groups, parameters)
    stop: Flags

    @property
    def alive(self) -> Flags:
        return self.outcome.status == codes.OK

    @property
    def sizes(self) -> Ints:
        return np.diff(self.block.offsets)

    @property
    def cluster(self) -> Counts:
        return self.job.sample.cluster[self.rows]

    @property
    def n_units(self) -> Ints:
        return self.job.sample.n_units[self.groups]

    def per_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """From (..., groups) to (..., rows)."""
        return np.repeat(values, self.sizes, axis=-1)

    def sums(self, values: Floats | Flags) -> Floats:
        """From (rows,) to (groups,)."""
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return np.bincount(group, values, len(self.sizes)).astype(float)
