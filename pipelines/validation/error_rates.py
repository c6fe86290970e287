"""The error rates of polarmed's own defaults and extensions, by seeded simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from common import excludes_zero, finish, mean_and_error, parse_arguments

import polarmed

Record = dict[str, Any]
FORMULA = "y ~ m(m) + x"


def record(study: str, case: str, values: Any) -> Record:
    return {"study": study, "case": case} | mean_and_error(pl.Series(values))


def covers(rows: pl.DataFrame, truth: float) -> pl.Series:
    return (rows["conf_low"] <= truth) & (truth <= rows["conf_high"])


def coverage(runs: int) -> Iterator[Record]:
    """The default interval, at a = b = 0.4."""
    settings = {"normal": {}, "2% outliers": {"outliers": 0.02}, "t(2)": {"errors": "t"}}
    for seed, (name, setting) in enumerate(settings.items()):
        for n in (50, 100, 500):
            data = polarmed.simulate(n, runs=runs, seed=seed * 1000 + n, **setting)
            rows = data.mediate.effects(FORMULA, by="run", on_error="ignore").filter(
                effect="indirect"
            )
            yield record("coverage", f"{name}, n = {n}", covers(rows, 0.16))


def weight_band(runs: int) -> Iterator[Record]:
    """How often the outcome's two curves stay wholly inside the 95% band, under normal errors."""
    for n in (50, 100, 500, 5000):
        result = polarmed.simulate(n, runs=runs, seed=n).mediate(FORMULA, by="run", inference=None)
        curves = result.plot.weights_data(outcome="y", group=list(range(runs)))
        inside = pl.col("observed").is_between("band_low", "band_high").all()
        yield record("weight band", f"n = {n}", curves.group_by("group").agg(inside)["observed"])


def comparisons(runs: int) -> Iterator[Record]:
    """Independent pairs of groups with the same effects."""
    for n in (50, 200):
        data = polarmed.simulate(n, runs=2 * runs, seed=n)
        pairs = (data[2 * n * k : 2 * n * (k + 1)].mediate(FORMULA, by="run") for k in range(runs))
        rows = pl.concat(pair.compare().filter(effect="indirect") for pair in pairs)
        yield record("compare rejects", f"n = {n}", excludes_zero(rows))


def clustered(rng: np.random.Generator, size: int) -> np.ndarray:
    """Unit variance, half of it shared within runs of six rows."""
    return (np.repeat(rng.standard_normal(size // 6), 6) + rng.standard_normal(size)) / np.sqrt(2)


def clusters(runs: int) -> Iterator[Record]:
    """50 clusters of 6 rows."""
    data = polarmed.simulate(300, exposure=clustered, errors=clustered, runs=runs)
    data = data.with_columns(school=pl.int_range(pl.len()) // 6)
    for method in ("mm", "ols"):
        for name, cluster in (("cluster=", "school"), ("plain", None)):
            rows = data.mediate.effects(FORMULA, by="run", method=method, cluster=cluster)
            yield record(
                "cluster coverage",
                f"{method}, {name}",
                covers(rows.filter(effect="indirect"), 0.16),
            )


def moderation(runs: int) -> Iterator[Record]:
    """n = 200 with 2% outliers; the true index is 0.3 × 0.4 = 0.12."""
    data = polarmed.simulate(200, moderation={"a": 0.3}, outliers=0.02, runs=runs)
    for method in ("mm", "ols"):
        rows = data.mediate.effects(FORMULA, by="run", method=method, moderator="w")
        rows = rows.filter(effect="moderation_index")
        yield record("moderation index", f"{method}, mean", rows["estimate"])
        yield record("moderation index", f"{method}, coverage", covers(rows, 0.12))


def main() -> None:
    arguments = parse_arguments(__doc__)
    runs = 10 if arguments.quick else 2000
    studies = [study(runs) for study in (coverage, weight_band, comparisons, clusters, moderation)]
    finish([line for study in studies for line in study], arguments.out)


if __name__ == "__main__":
    main()
