"""Maximum likelihood with t, skew-normal or skew-t errors, or the best of them by BIC."""

from dataclasses import dataclass
from typing import ClassVar

from polarmed.estimators import citations
from polarmed.estimators.base import Estimator, IterativeSettings, Settings
from polarmed.kernels import codes
from polarmed.kernels.likelihood import Search, fit_likelihood, refit_likelihood

DISTRIBUTIONS = ("normal", "skewnormal", "student", "skewt")  # by code


@dataclass(frozen=True, kw_only=True)
class _LikelihoodSettings(IterativeSettings):
    max_iterations: int = 500
    tolerance: float = 1e-5


@dataclass(frozen=True)
class Student(_LikelihoodSettings):
    """Settings of ``method="student"``: ``max_iterations``, and ``tolerance`` in standard errors.

    Examples
    --------
    >>> polarmed.Student(max_iterations=1000)
    Student(max_iterations=1000, tolerance=1e-05)
    """


@dataclass(frozen=True)
class SkewNormal(_LikelihoodSettings):
    """Settings of ``method="skewnormal"``; see `Student`.

    Examples
    --------
    >>> polarmed.SkewNormal(tolerance=1e-6).tolerance
    1e-06
    """


@dataclass(frozen=True)
class SkewT(_LikelihoodSettings):
    """Settings of ``method="skewt"``; see `Student`.

    Examples
    --------
    >>> polarmed.SkewT().max_iterations
    500
    """


@dataclass(frozen=True)
class Select(_LikelihoodSettings):
    """Settings of ``method="select"``; see `Student`.

    Examples
    --------
    >>> polarmed.Select(max_iterations=100).max_iterations
    100
    """


class _LikelihoodEstimator(Estimator):
    code: ClassVar[int]
    settings_type: ClassVar[type[Settings]]
    citations = (citations.SKEW,)
    total = "own"
    fit_kernel = fit_likelihood
    refit_kernel = refit_likelihood
    fit_cost = 1000.0
    refit_cost = 500.0

    def constants(self) -> Search:
        return Search(self.code, self.limits)


class StudentEstimator(_LikelihoodEstimator):
    name = "student"
    title = "regression with t errors"
    settings_type = Student
    code = codes.STUDENT


class SkewNormalEstimator(_LikelihoodEstimator):
    name = "skewnormal"
    title = "regression with skew-normal errors"
    settings_type = SkewNormal
    code = codes.SKEWNORMAL
    robust_scales = False


class SkewTEstimator(_LikelihoodEstimator):
    name = "skewt"
    title = "regression with skew-t errors"
    settings_type = SkewT
    code = codes.SKEWT


class SelectEstimator(_LikelihoodEstimator):
    name = "select"
    title = "regression with the error distribution chosen by BIC"
    settings_type = Select
    code = codes.SELECT
