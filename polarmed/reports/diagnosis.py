"""The weight diagnostic, read by the guidelines of Alfons, Ateş and Groenen (2022)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from polarmed.inference.weight_band import THRESHOLDS, expected_share
from polarmed.plot._weights import weights_data
from polarmed.results.view import ResultView

_ADVICE = {
    "heavy tails": "With heavy tails, report these robust results. The winsorized bootstrap "
    '(method="winsorized") makes a further check.',
    "skewness": "With skewness, report these robust results, and check that they "
    "hold under a model "
    'for skewed errors (method="select") or a transformation that theory supports.',
    "outliers": "Look into each potential outlier. "
    "If it is an error, report these robust results, and "
    "as a check least squares without it. "
    "If it is a real but unusual case, study it: the model may "
    'need to change. If it is merely influential, report both these results and method="ols".',
    "none": "No deviation from normal errors shows. "
    'Report the least-squares bootstrap (method="ols"), '
    "with these robust results as a check.",
}


@dataclass(frozen=True)
class Finding:
    outcome: str
    shape: str | None  # "heavy tails" or "skewness"
    side: str  # the tail with more low weights
    outliers: int
    expected_outliers: float

    @property
    def has_outliers(self) -> bool:
        """In long data, normal errors give a few rows of weight zero as well."""
        return self.outliers > self.expected_outliers + 2 * math.sqrt(self.expected_outliers)

    def sentence(self) -> str:
        shape = {
            "heavy tails": "more rows than normal errors allow are downweighted, on both "
            "sides alike: heavy tails",
            "skewness": f"low weights gather in the {self.side} tail: skewness",
            None: "the weights show neither heavy tails nor skewness",
        }[self.shape]
        return (
            f"In the equation for {self.outcome}, {shape}. Potential outliers: {self.outliers:,}, "
            f"where normal errors would give {self.expected_outliers:.1f}."
        )


def _shape(curves: pl.DataFrame, n: int) -> tuple[str | None, str]:
    """A curve outside its band is skewness if the tails differ by a sign test, else heavy tails.

    Rows of weight zero on one side are outliers, which say nothing about the shape of the rest.
    """
    from scipy.stats import binomtest

    observed, low, high = (
        curves[name].to_numpy().reshape(2, -1) for name in ("observed", "band_low", "band_high")
    )
    rest = observed - (observed[:, :1] - observed[:, 0].min())
    counts = (
        (rest[:, np.isin(THRESHOLDS, (0.25, 0.5))].T * n).round().astype(int)
    )  # negative, positive
    uneven = any(pair.sum() and binomtest(pair[0], pair.sum()).pvalue < 0.05 for pair in counts)
    above, below = (rest > high + 1e-12).any(), (observed < low).any()
    shape = "skewness" if uneven and (above or below) else "heavy tails" if above else None
    return shape, "lower" if counts[:, 0].sum() > counts[:, 1].sum() else "upper"


def diagnose(result: ResultView) -> list[Finding]:
    curves = weights_data(result)
    return [
        Finding(
            outcome,
            *_shape(curves.filter(outcome=outcome), n),
            outliers,
            2 * n * float(expected_share(c, 0.1 / n)),
        )
        for outcome, n, c, outliers in result.equations[
            "outcome", "n", "tuning", "n_outliers"
        ].iter_rows()
    ]


def diagnosis_sentences(result: ResultView) -> Iterator[str]:
    """For a single group."""
    if result.spec.method != "mm":
        yield 'The check for heavy tails, skewness and outliers needs the weights of method="mm".'
        return
    findings = diagnose(result)
    yield from (finding.sentence() for finding in findings)
    found = {finding.shape for finding in findings if finding.shape}
    found |= {"outliers" for finding in findings if finding.has_outliers}
    yield from (advice for case, advice in _ADVICE.items() if case in (found or {"none"}))
