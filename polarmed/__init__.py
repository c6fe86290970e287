"""Robust mediation analysis for Polars.

Importing the package adds ``mediate`` to Polars frames and expressions. The public interface is
what ``__all__`` lists; every other module is internal.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from polarmed import datasets
from polarmed import namespace as _namespace  # noqa: F401 (registers the namespaces)
from polarmed._version import __version__
from polarmed.api import compare_methods, mediate
from polarmed.errors import (
    FitError,
    InputError,
    MediationWarning,
    OutputError,
    PolarmedError,
    SpecError,
)
from polarmed.estimators.huber import Huber, huber_optimum
from polarmed.estimators.likelihood import Select, SkewNormal, SkewT, Student
from polarmed.estimators.mm import MM
from polarmed.estimators.winsorized import Winsorized
from polarmed.result import Mediation
from polarmed.results.description import Spec

if _TYPE_CHECKING:
    from polarmed import plot
    from polarmed.batch.job import run_job
    from polarmed.batch.store import StoredResult, read_results
    from polarmed.readers import scan
    from polarmed.studies.generate import simulate
    from polarmed.studies.planning import power

# Loaded on first use, so that a plain analysis starts sooner.
_LAZY = {
    "StoredResult": "batch.store",
    "power": "studies.planning",
    "read_results": "batch.store",
    "run_job": "batch.job",
    "scan": "readers",
    "simulate": "studies.generate",
}

__all__ = [
    "MM",
    "FitError",
    "Huber",
    "InputError",
    "Mediation",
    "MediationWarning",
    "OutputError",
    "PolarmedError",
    "Select",
    "SkewNormal",
    "SkewT",
    "Spec",
    "SpecError",
    "StoredResult",
    "Student",
    "Winsorized",
    "__version__",
    "compare_methods",
    "datasets",
    "huber_optimum",
    "mediate",
    "plot",
    "power",
    "read_results",
    "run_job",
    "scan",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("polarmed.plot")
    if name in _LAZY:
        return getattr(_import_module(f"polarmed.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'polarmed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
