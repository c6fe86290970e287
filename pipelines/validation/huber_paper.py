"""Rerun Tables 2, 3, 4, A and B of Wang, Peng and Tong (2024).

The data follow what the authors ran where it differs from what is printed: the mixture's wide
errors have a deviation of 100 and fall on the same tenth of the rows in both equations, and the
Laplace errors have variance 1. Their constants are those of ``count_zeros=False``.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from common import excludes_zero, finish, mean_and_error, parse_arguments

import polarmed

Record = dict[str, Any]
FORMULA = "y ~ m(m) + x"
METHODS = {"ols": "ols", "median": "median", "huber": polarmed.Huber(grid="raw", count_zeros=False)}
ERRORS = ("normal", "laplace", "mixture", "t")
REPLICATES = {50: 999, 200: 999, 1000: 299}  # by sample size


def draw(errors: str, n: int, a: float, b: float, runs: int) -> pl.DataFrame:
    def mixture(rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_normal(size) * np.where(np.arange(size) % n < n // 10, 100, 1)

    seed = int(f"{ERRORS.index(errors) + 1}{n:04}{round(100 * a):02}{round(100 * b):02}")
    law = mixture if errors == "mixture" else errors
    return polarmed.simulate(n, a=a, b=b, direct=1.0, errors=law, runs=runs, seed=seed)


def analyse(data: pl.DataFrame, method: str, **options: Any) -> polarmed.Mediation:
    return data.mediate(FORMULA, by="run", method=METHODS[method], on_error="ignore", **options)


def indirect(result: polarmed.Mediation) -> pl.DataFrame:
    return result.effects.filter(effect="indirect")


def accuracy(errors: str, n: int, effect: float, runs: int) -> Iterator[Record]:
    """Tables 2 and A: the mean squared error times 1,000. Table B: the chosen constant."""
    data = draw(errors, n, effect, effect, runs)
    cell = {"errors": errors, "n": n, "a": effect, "b": effect}
    results = {method: analyse(data, method, inference=None) for method in METHODS}
    difference = analyse(data, "huber", inference=None, indirect="difference")
    columns = [("2", method, result) for method, result in results.items()]
    for table, column, result in [
        *columns,
        ("A", "product", results["huber"]),
        ("A", "difference", difference),
    ]:
        squared = 1000 * (indirect(result)["estimate"] - effect**2) ** 2
        yield {"table": table, **cell, "column": column} | mean_and_error(squared)
    if effect == 0.39:
        counted = data.mediate(
            FORMULA, by="run", method=polarmed.Huber(grid="raw"), inference=None, on_error="ignore"
        )
        for label, result in (("", results["huber"]), (", zeros counted", counted)):
            for column, outcome in (("k1", "m"), ("k2", "y")):
                tuning = result.equations.filter(outcome=outcome)["tuning"]
                line = {"table": "B", **cell, "column": column + label} | mean_and_error(tuning)
                yield line | {"sd": tuning.std(), "median": tuning.median()}


def rejections(errors: str, n: int, a: float, b: float, runs: int, n_boot: int) -> Iterator[Record]:
    """Tables 3 and 4: the percentage of tests that reject."""
    data = draw(errors, n, a, b, runs)
    cell = {"table": "4" if a else "3", "errors": errors, "n": n, "a": a, "b": b}
    for method in METHODS:
        result = analyse(data, method, n_boot=n_boot)
        for test in ("sobel", "percentile", "bca"):
            rejected = excludes_zero(indirect(result.retest(inference=test))).cast(pl.Float64)
            yield cell | {"column": f"{test} {method}"} | mean_and_error(100 * rejected)


def main() -> None:
    arguments = parse_arguments(__doc__)
    runs, sizes = (10, [50]) if arguments.quick else (1000, list(REPLICATES))
    records = []
    for errors, n in product(ERRORS, sizes):
        for effect in (0.14, 0.39, 0.59):
            records += accuracy(errors, n, effect, runs)
        for a, b in ((0.0, 0.14), (0.0, 0.39), (0.14, 0.14), (0.39, 0.39)):
            records += rejections(errors, n, a, b, runs, 49 if arguments.quick else REPLICATES[n])
    finish(records, arguments.out)


if __name__ == "__main__":
    main()
