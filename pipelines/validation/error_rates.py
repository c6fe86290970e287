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


def discoveries(repeats: int) -> Iterator[Record]:
    """2,000 groups of 200 rows with 100 real effects. In the others, one path or both are zero."""
    mixtures = {
        "mixed nulls": [(0.0, 0.0, 634), (0.4, 0.0, 633), (0.0, 0.4, 633)],
        "every null has a = 0.4": [(0.4, 0.0, 1900)],
    }
    for name, nulls in mixtures.items():
        hits: dict[str, list[pl.Series]] = {"bh": [], "by": []}
        for seed in range(repeats):
            parts = (
                polarmed.simulate(200, a=a, b=b, runs=groups, seed=4 * seed + k)
                for k, (a, b, groups) in enumerate([(0.4, 0.4, 100), *nulls])
            )
            data = pl.concat(parts).with_columns(run=pl.int_range(pl.len()) // 200)
            result = data.mediate(FORMULA, by="run")
            for method, found in hits.items():
                found.append(result.adjust(method).filter(pl.col("p_adjusted") <= 0.05)["run"])
        for method, found in hits.items():
            false = [(runs >= 100).sum() / max(1, len(runs)) for runs in found]
            yield record("false discovery rate", f"{method}, {name}", false)
            real = [(runs < 100).sum() / 100 for runs in found]
            yield record("real effects found", f"{method}, {name}", real)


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


def pooling(repeats: int) -> Iterator[Record]:
    """500 groups of 100 rows, all with an indirect effect of 0.16."""
    sets = (polarmed.simulate(100, runs=500, seed=seed) for seed in range(repeats))
    pooled = pl.concat(data.mediate(FORMULA, by="run", n_boot=499).heterogeneity() for data in sets)
    for column in ("estimate", "estimate_by_n"):
        yield record("pooled indirect effect", column, pooled.filter(effect="indirect")[column])


def main() -> None:
    arguments = parse_arguments(__doc__)
    runs = 10 if arguments.quick else 2000
    studies = [study(runs) for study in (coverage, weight_band, comparisons, clusters, moderation)]
    studies += [study(2 if arguments.quick else 40) for study in (discoveries, pooling)]
    finish([line for study in studies for line in study], arguments.out)


if __name__ == "__main__":
    main()
