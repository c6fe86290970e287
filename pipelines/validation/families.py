"""Coverage and size for binary and count variables, by seeded simulation.

The true effects are worked out here, by drawing both potential outcomes of two million people.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from common import finish, mean_and_error, parse_arguments
from scipy.special import expit

import polarmed  # noqa: F401 (adds df.mediate)


@dataclass(frozen=True)
class Study:
    """x is a fair coin, and c a standard normal covariate of both equations."""

    mediator: str = "gaussian"
    outcome: str = "binomial"
    a: float = 0.6
    b: float = 0.6
    intercept: float = -0.3
    interaction: float = 0.0
    frailty: str = "gamma"  # what makes counts overdispersed
    fault: str | None = None

    def _mediator(self, rng: np.random.Generator, x: Any, c: Any) -> Any:
        if self.mediator == "binomial":
            return 1.0 * (rng.logistic(size=c.shape) < 2 * self.a * x + 0.3 * c - 0.5)
        return self.a * x + 0.3 * c + rng.normal(size=c.shape)

    def _mean(self, x: Any, m: Any, c: Any) -> Any:
        eta = self.intercept + (self.b + self.interaction * x) * m + 0.3 * x + 0.3 * c
        return {"gaussian": lambda v: v, "binomial": expit, "poisson": np.exp}[self.outcome](eta)

    def truth(self) -> float:
        c = np.random.default_rng(0).normal(size=2_000_000)
        low, high = (self._mediator(np.random.default_rng(1), x, c) for x in (0, 1))
        return float(np.mean([self._mean(x, high, c) - self._mean(x, low, c) for x in (0, 1)]))

    def draw(self, n: int, runs: int, seed: int) -> pl.DataFrame:
        rng, size = np.random.default_rng([seed, n]), n * runs
        x, c = rng.integers(0, 2, size), rng.normal(size=size)
        m = self._mediator(rng, x, c)
        y = self._mean(x, m, c)
        if self.outcome == "poisson":
            frailty = {
                "gamma": rng.gamma(1, 1, size),
                "lognormal": rng.lognormal(-0.35, np.sqrt(0.7), size),
                "zeros": (rng.random(size) < 0.7) / 0.7,
            }
            y = rng.poisson(y * frailty[self.frailty])
        else:
            y = rng.random(size) < y if self.outcome == "binomial" else y + rng.normal(size=size)
        faulty = np.arange(size) % n < 0.04 * n
        if self.fault == "far m":
            m, y = np.where(faulty, rng.normal(8, 1, size), m), np.where(faulty, 0, y)
        elif self.fault == "high y":
            y = np.where(faulty, 99, y)
        return pl.DataFrame({"run": np.arange(size) // n, "x": x, "c": c, "m": m, "y": y})


COUNTS = Study(outcome="poisson", b=0.35, intercept=0.5)
SIZES = (100, 300, 1000)
STUDIES = {
    "binary outcome": (Study(), SIZES),
    "binary mediator": (Study("binomial", "gaussian"), SIZES),
    "5% events": (Study(intercept=-3.55), (1000,)),
    "negative binomial counts": (COUNTS, SIZES),
}
COVERAGE_ONLY = {
    "binary outcome, 4% of m far out with y = 0": (Study(fault="far m"), SIZES),
    "both binary": (Study("binomial"), (300,)),
    "binary outcome, x by m": (Study(interaction=0.4), (300,)),
    "linear, x by m": (Study(outcome="gaussian", interaction=0.4), (300,)),
    "counts, 4% of y are 99": (replace(COUNTS, fault="high y"), (300,)),
    "counts, 4% of m far out with y = 0": (replace(COUNTS, fault="far m"), (300,)),
    "Poisson-lognormal counts": (replace(COUNTS, frailty="lognormal"), (300,)),
    "counts with 30% extra zeros": (replace(COUNTS, frailty="zeros"), (300,)),
}


def coverage(
    study: Study, n: int, runs: int, seed: int, inference: str
) -> Iterator[dict[str, Any]]:
    """Where a path is zero, one minus this is the test's size."""
    data, truth = study.draw(n, runs, seed), study.truth()
    for method in ("mm", "ols") if study.a * study.b and inference == "percentile" else ("mm",):
        rows = data.mediate.effects(
            "y ~ m(m) + x + covariates(c)",
            by="run",
            family={"m": study.mediator, "y": study.outcome},
            interaction=bool(study.interaction),
            method=method,
            inference=inference,
            n_boot=999,
            on_error="ignore",
        ).filter(effect="indirect")
        covers = (rows["conf_low"] <= truth) & (truth <= rows["conf_high"])
        yield {"method": method, "truth": truth, "mean": rows["estimate"].mean()} | mean_and_error(
            covers
        )


def main() -> None:
    arguments = parse_arguments(__doc__)
    records = []
    for seed, (name, (study, sizes)) in enumerate((STUDIES | COVERAGE_ONLY).items()):
        cases = [("effect", study, "percentile")]
        if name in STUDIES:
            cases += [
                ("a = 0", replace(study, a=0), "percentile"),
                ("b = 0", replace(study, b=0), "percentile"),
            ]
        if name == "binary outcome":
            cases += [("BCa", study, "bca")]
        for n in sizes[:1] if arguments.quick else sizes:
            for case, changed, inference in cases[: 1 if arguments.quick else None]:
                found = coverage(changed, n, 4 if arguments.quick else 2000, seed, inference)
                records += [{"study": name, "case": case, "n": n} | line for line in found]
    finish(records, arguments.out)


if __name__ == "__main__":
    main()
