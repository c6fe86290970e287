"""What the engine asks of a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from polarmed.checks import integer, number
from polarmed.estimators.columns import Block
from polarmed.kernels.compile import Flags, Floats
from polarmed.kernels.loops import Draws, Fits


@dataclass(frozen=True)
class Settings:
    """The base of a method's frozen settings."""


@dataclass(frozen=True, kw_only=True)
class IterativeSettings(Settings):
    max_iterations: int = 5000
    tolerance: float = 1e-10

    def __post_init__(self) -> None:
        integer("max_iterations", self.max_iterations, 1, 10**9)
        number("tolerance", self.tolerance, 0, 1)


class Estimator:
    """A method. Subclasses fill in the facts, and override what differs from these defaults."""

    name: ClassVar[str]
    title: ClassVar[str]
    citations: ClassVar[tuple[str, ...]] = ()
    settings_type: ClassVar[type[Settings]] = Settings

    # "sum": direct plus indirect. "checked": the same, with the model error of y on x.
    # "own": the coefficient of y on x.
    total: ClassVar[Literal["sum", "checked", "own"]] = "sum"
    robust_scales: ClassVar[bool] = True
    has_weights: ClassVar[bool] = False
    flags_outliers: ClassVar[bool] = False

    fit_kernel: ClassVar[Callable[[Fits, Floats, Flags], None]]
    # None: a replicate is one weighted least-squares fit, times the fit's correction matrix.
    refit_kernel: ClassVar[Callable[[Fits, Floats, Draws, Floats, Flags], None] | None] = None
    # Rough nanoseconds per row and term, which size the pieces of work.
    fit_cost: ClassVar[float] = 10.0
    refit_cost: ClassVar[float] = 0.0

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    def constants(self) -> list[float]:
        """The settings as its kernels take them."""
        return []

    def transform(self, block: Block, stop: Flags) -> None:
        """Change the columns once, before any fit or resample."""

    def f_test(self, f: Floats, terms: Floats, df_residual: Floats) -> tuple[Floats, Floats]:
        """The p-value of the F statistic, and the statistic that robmed prints if it differs."""
        return np.full_like(f, np.nan), np.full_like(f, np.nan)
