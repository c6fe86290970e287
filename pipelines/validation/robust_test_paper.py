"""Rerun the simulations of Figures 5 and 6 in Alfons, Ateş and Groenen (2022)."""

import math

import polars as pl
from common import excludes_zero, finish, mean_and_error, parse_arguments
from scipy import stats

import polarmed

A = DIRECT = 0.4
SETTINGS = {
    "normal": {},
    "outliers": {"outliers": 0.02},
    "skewnormal": {
        "errors": stats.halfnorm()
    },  # as the authors drew it: neither centred nor scaled
    "t": {"errors": "t"},
}
# The method, the test, and the replicates: fewer than the paper's 5,000 where each is a refit.
METHODS = [
    ("ols", "bca", 5000),
    ("ols", "sobel", 5000),
    ("boxcox", "bca", 5000),
    ("select", "bca", 299),
    ("winsorized", "bca", 5000),
    ("median", "bca", 1999),
    ("mm", "bca", 5000),
]


def main() -> None:
    arguments = parse_arguments(__doc__)
    records = []
    for cell, (b, setting) in enumerate((b, setting) for b in (0.4, 0.0) for setting in SETTINGS):
        scales = [math.sqrt(1 - A**2), math.sqrt(1 - b**2 - DIRECT**2 - 2 * A * b * DIRECT)]
        runs = 4 if arguments.quick else 1000
        data = polarmed.simulate(
            100, a=A, b=b, direct=DIRECT, scales=scales, runs=runs, seed=cell, **SETTINGS[setting]
        )
        for method, inference, n_boot in METHODS:
            indirect = data.mediate.effects(
                "y ~ m(m) + x",
                by="run",
                method=method,
                inference=inference,
                n_boot=29 if arguments.quick else n_boot,
                on_error="ignore",
            ).filter(effect="indirect")
            # As in the paper, the point estimate of a bootstrap test is the replicates' mean.
            estimate = indirect.select(pl.coalesce("boot_mean", "estimate")).to_series()
            rejected = indirect["conf_low"] > 0 if b else excludes_zero(indirect)
            label = {"setting": setting, "b": b, "method": method, "inference": inference}
            records.append(label | {"measure": "mean"} | mean_and_error(estimate))
            records.append(label | {"measure": "rejection"} | mean_and_error(rejected))
    finish(records, arguments.out)


if __name__ == "__main__":
    main()
