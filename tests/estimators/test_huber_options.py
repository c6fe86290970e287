"""How Huber's constant is chosen, through the public settings."""

import numpy as np
import polars as pl
import pytest
from support import SIMPLE, effect, likert, sample

import polarmed
from polarmed import Huber


def plain_constant(residuals, left_out, raw):
    size = np.sort(np.abs(residuals))
    sigma = np.median(size) / 0.6745
    grid = np.arange(20, round(300 * sigma) + 1) / 100 if raw else sigma * np.arange(20, 301) / 100
    size = size[left_out:, None]
    with np.errstate(divide="ignore"):
        tau = (np.minimum(size, grid) ** 2).mean(axis=0) / (size <= grid + 1e-12).mean(axis=0) ** 2
    return grid[np.argmax(tau <= tau.min() * (1 + 1e-12))]


@pytest.mark.parametrize("count_zeros", [True, False])
@pytest.mark.parametrize("grid", ["scaled", "raw"])
@pytest.mark.parametrize(
    "data",
    [sample(31, 12), sample(40, 4).with_columns(pl.col("m", "y") * 70), likert(60, 12)],
    ids=["continuous", "large units", "tied"],
)
def test_only_p_zeros_are_left_out_of_the_choice(data, grid, count_zeros):
    options = {"by": "g", "inference": None, "on_error": "ignore"}
    start = data.mediate(SIMPLE, method="median", **options).weights
    result = data.mediate(SIMPLE, method=Huber(grid=grid, count_zeros=count_zeros), **options)
    fits = result.equations.drop_nulls("tuning")
    assert fits.height >= 8
    for g, outcome, k in fits.select("g", "outcome", "tuning").rows():
        residuals = start.filter(g=g, outcome=outcome)["residual"].to_numpy()
        left_out = 0 if count_zeros else {"m": 2, "y": 3}[outcome]
        assert k == pytest.approx(plain_constant(residuals, left_out, grid == "raw"))


def test_a_replicate_is_the_fit_to_its_rows():
    data, resamples = sample(35), np.random.default_rng(1).integers(0, 35, (40, 35))
    method = Huber(count_zeros=False)
    drawn = data.mediate(SIMPLE, method=method, resamples=resamples).replicates
    stacked = data[resamples.ravel()].with_columns(g=pl.int_range(pl.len()) // 35)
    fitted = stacked.mediate(SIMPLE, by="g", method=method, inference=None).effects
    np.testing.assert_allclose(
        drawn.filter(effect="indirect")["value"],
        fitted.filter(effect="indirect")["estimate"],
        atol=1e-8,
    )


def test_without_the_zeros_the_constants_are_the_papers():
    data = polarmed.simulate(50, a=0.39, b=0.39, direct=1.0, runs=1000, seed=3)
    method = Huber(grid="raw", count_zeros=False)
    fits = data.mediate(SIMPLE, by="run", method=method, inference=None).equations
    for outcome, published in (("m", 1.001), ("y", 0.980)):  # Table B, with an error of 0.023
        assert fits.filter(outcome=outcome)["tuning"].mean() == pytest.approx(published, abs=0.1)


def test_the_default_counts_them_and_positions_keep_their_meaning():
    assert Huber(None, "raw") == Huber(grid="raw", count_zeros=True)
    assert Huber(1.5, "scaled").k == 1.5
    data = sample(30)
    default, counted, left_out = (
        effect(data.mediate(SIMPLE, method=method, n_boot=99))
        for method in ("huber", Huber(count_zeros=True), Huber(count_zeros=False))
    )
    assert default == counted != left_out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"count_zeros": "no"}, "count_zeros='no' is not known"),
        ({"count_zeros": 0}, "Use True or False"),
        ({"k": 1.345, "count_zeros": False}, "count_zeros=False has no use"),
        ({"k": 1.345, "grid": "raw"}, 'grid="raw" has no use'),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(polarmed.SpecError, match=message):
        Huber(**settings)
