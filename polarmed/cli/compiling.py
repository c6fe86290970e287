"""Compile the kernels ahead of their use, by running small analyses that reach all of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from polarmed.api.calls import mediate
from polarmed.checks import choice
from polarmed.errors import OutputError
from polarmed.estimators import REGISTRY
from polarmed.kernels import cache
from polarmed.simulation.generate import simulate

_VARIANTS: list[dict[str, Any]] = [
    {"inference": "bca", "standardize": "full"},
    {"cluster": "pair", "moderator": "w"},
    {"inference": "product"},
    {"inference": "sobel"},
]


def _exercise(method: str) -> None:
    row = pl.int_range(pl.len())
    data = simulate(60, runs=2).with_columns(pair=row // 2, w=row.sin())
    call: dict[str, Any] = {
        "by": "run",
        "method": method,
        "n_boot": 8,
        "on_error": "ignore",
        "progress": False,
    }
    result = mediate(data, "y ~ m(m) + x", **call)
    result.compare()
    result.adjust()
    result.heterogeneity()
    _ = result.weights, result.replicates
    for options in _VARIANTS:
        mediate(data, "y ~ m(m) + x", **call | options)


def compile_methods(methods: Sequence[str]) -> Iterator[str]:
    """Yield each method when its kernels are in the cache."""
    for method in [choice("method", name, REGISTRY) for name in methods] or REGISTRY:
        cache.unsaved.clear()
        _exercise(method)
        if cache.unsaved:
            raise OutputError(
                f"The kernels of {method} were compiled, but could not be stored. "
                "Set NUMBA_CACHE_DIR to a folder that can be written to."
            )
        yield method
