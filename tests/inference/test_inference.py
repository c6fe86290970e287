"""Intervals, p-values, tests without a bootstrap, and the result object."""

import pickle

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import METHODS, SIMPLE, STUDY, design, effect, few, likert, sample

import polarmed


@pytest.mark.parametrize("inference", ["percentile", "bca", "sobel", "product"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_p_value_is_the_level_at_which_the_interval_touches_zero(inference, alternative):
    data = polarmed.simulate(60, a=0.2, b=-0.3 if alternative == "less" else 0.3, seed=3)
    result = data.mediate(SIMPLE, inference=inference, alternative=alternative)
    p = effect(result)["p_value"]
    assert 0.001 < p < 0.9
    row = effect(result.retest(level=1 - p))
    assert min(abs(row["conf_low"]), abs(row["conf_high"])) < 1e-8


def test_tied_replicates_of_zero_are_not_evidence():
    result = likert(60, 30).mediate(SIMPLE, by="g", method="median", n_boot=499)
    rows = result.effects.filter(effect="indirect")
    assert ((rows["conf_low"] > 0) | (rows["conf_high"] < 0)).equals(rows["p_value"] < 0.05)
    values = result.replicates["value"].abs()
    assert (values == 0).any()
    assert not values.is_between(0, 1e-6, closed="none").any()


def test_undefined_bca_limits_are_null_with_a_reason():
    resamples = np.tile(np.random.default_rng(0).integers(0, 80, 80), (5, 1))
    result = sample().mediate(SIMPLE, inference="bca", resamples=resamples)
    assert effect(result)["conf_low"] is None
    assert "BCa limits are undefined" in result.groups["message"][0]


@pytest.mark.parametrize("options", [{}, {"standardize": "full"}, {"cluster": "pair"}])
def test_bca_agrees_with_the_jackknife(options):
    data = polarmed.simulate(300, errors="skewnormal", exposure=stats.expon()).with_columns(
        pair=pl.int_range(300) // 2
    )
    result = data.mediate(SIMPLE, method="ols", inference="bca", **options)
    x, m, y = data["x", "m", "y"].to_numpy().T
    unit = data["pair"].to_numpy() if "cluster" in options else np.arange(300)

    def estimate(keep):
        b = np.linalg.lstsq(np.c_[np.ones(300), m, x][keep], y[keep])[0][1]
        return (
            np.polyfit(x[keep], m[keep], 1)[0]
            * b
            * (x[keep].std() / y[keep].std() if "standardize" in options else 1)
        )

    jack = np.array([estimate(unit != k) for k in np.unique(unit)])
    acceleration = stats.skew(-jack) / (6 * np.sqrt(len(jack)))
    values, row = result.replicates.filter(effect="indirect")["value"].to_numpy(), effect(result)
    bias = stats.norm.ppf((values < row["estimate"]).mean())
    z = bias + stats.norm.ppf([0.025, 0.975])
    twin = np.quantile(values, stats.norm.cdf(bias + z / (1 - acceleration * z)), method="weibull")
    np.testing.assert_allclose(
        [row["conf_low"], row["conf_high"]], twin, atol=0.02 * row["std_error"]
    )


def test_sobel_for_parallel_mediators_allows_for_their_correlation():
    data = sample()
    x, full = design(data, "x"), design(data, "m", "m2", "x")
    mediators, y = data["m", "m2"].to_numpy(), data["y"].to_numpy()
    first, second = np.linalg.lstsq(x, mediators)[0], np.linalg.lstsq(full, y)[0]
    a, b, residuals = first[1], second[1:3], mediators - x @ first
    cov_a = residuals.T @ residuals / 78 * np.linalg.inv(x.T @ x)[1, 1]
    cov_b = ((y - full @ second) ** 2).sum() / 76 * np.linalg.inv(full.T @ full)[1:3, 1:3]
    sobel = data.mediate("y ~ m(m, m2) + x", method="ols", inference="sobel", contrast="difference")
    for name, signs in (("indirect_total", np.array([1, 1])), ("contrast", np.array([1, -1]))):
        variance = (b * signs) @ cov_a @ (b * signs) + (a * signs) @ cov_b @ (a * signs)
        second_order = signs @ (cov_a * cov_b) @ signs
        assert effect(sobel, name)["std_error"] ** 2 == pytest.approx(variance)
        assert effect(sobel.retest(inference="aroian"), name)["std_error"] ** 2 == pytest.approx(
            variance + second_order
        )
    product = sobel.retest(inference="product", contrast=None)
    assert effect(product)["p_value"] < 0.05
    assert effect(product, "indirect_total")["p_value"] is None
    assert "no product test" in product.groups["message"][0]


def test_sobel_along_a_chain():
    result = sample().mediate("y ~ serial_m(m, m2) + x", inference="sobel")
    links = result.effects.filter(pl.col("path").is_in(["x -> m", "m -> m2", "m2 -> y"]))
    row = effect(result, path="x -> m -> m2 -> y")
    assert row["std_error"] == pytest.approx(
        abs(row["estimate"]) * np.sqrt((links["statistic"] ** -2).sum())
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["parallel", "serial"])
def test_every_method_on_a_model_with_everything(method, model):
    result = sample(150).mediate(
        x=["x", "arm"],
        m=["m", "m2"],
        y="y",
        covariates="c",
        model=model,
        contrast="absolute",
        **few(method),
    )
    assert result.effects["p_value"].null_count() == 0
    assert not result.effects["effect", "path"].is_duplicated().any()
    for inference in ("sobel", "aroian"):
        assert effect(result.retest(inference=inference), "indirect_total")["p_value"] < 0.05


def test_the_difference_estimator():
    data = sample()
    for method, same in (("ols", True), ("huber", False)):
        product, difference = (
            data.mediate(SIMPLE, method=method, indirect=kind, n_boot=99)
            for kind in ("product", "difference")
        )
        values = difference.replicates.pivot("effect", index="replicate", values="value")
        np.testing.assert_allclose(values["indirect"], values["total"] - values["direct"])
        assert np.isclose(effect(product)["estimate"], effect(difference)["estimate"]) == same
    own = data.mediate(x="x", m="y", y="m", method="huber", inference=None)
    assert effect(difference, "total")["estimate"] == pytest.approx(effect(own, "a")["estimate"])


def test_a_fit_on_the_boundary_is_a_result():
    half_normal = polarmed.simulate(60, errors="skewnormal").mediate(
        SIMPLE, method="skewnormal", inference="sobel"
    )
    assert "boundary" in half_normal.groups["message"][0]
    assert 0.05 < effect(half_normal, "a")["std_error"] < 0.3
    light = polarmed.simulate(200, errors=stats.uniform())
    student, normal = (
        light.mediate(SIMPLE, method=name, inference="sobel") for name in ("student", "covariance")
    )
    np.testing.assert_allclose(
        student.coefficients["estimate", "std_error"],
        normal.coefficients["estimate", "std_error"],
        rtol=1e-4,
    )


def test_winsorizing_passes_over_a_rare_indicator():
    data = sample(200).with_columns(rare=pl.int_range(200) < 6)
    result = data.mediate("y ~ m(m) + x + covariates(rare)", method="winsorized")
    assert "two-valued columns were left out" in result.groups["message"][0]
    assert result.weights["weight"].to_numpy() == pytest.approx(
        data.mediate(SIMPLE, method="winsorized").weights["weight"].to_numpy()
    )


def test_box_cox_keeps_its_scale_for_normal_data_and_says_what_it_did():
    result = polarmed.simulate(100, runs=200).mediate(
        SIMPLE, by="run", method="boxcox", inference=None
    )
    assert result.effects.filter(effect="indirect")["estimate"].abs().max() < 1
    assert "Box-Cox transformed scale" in result.group(0).summary()
    assert "Box-Cox powers" in result.group(0).summary()


def test_huber_optimum_gives_the_papers_table():
    def mixture(sigma):
        return stats.Mixture([stats.Normal(), stats.Normal(sigma=sigma)], weights=[0.9, 0.1])

    table = [
        (mixture(3), 1.489, 1.296),
        (mixture(10), 1.222, 1.432),
        (stats.t(1), 0.395, 2.278),
        (stats.t(2), 0.692, 1.722),
    ]
    for law, k, tau in [*table, (stats.norm(), np.inf, 1), (stats.laplace(), 0, 1)]:
        assert polarmed.huber_optimum(law) == pytest.approx((k, tau), abs=6e-4)
    assert polarmed.huber_optimum(stats.t(1, scale=1e6)).k == pytest.approx(0.395e6, rel=2e-3)
    with pytest.raises(polarmed.SpecError, match="median"):
        polarmed.huber_optimum(stats.expon())


def test_any_efficiency():
    fits = (
        sample()
        .mediate(SIMPLE, method=polarmed.MM(efficiency=0.95 + 1e-12), inference=None)
        .equations
    )
    assert fits["tuning"][0] == pytest.approx(4.685061, abs=1e-5)


def test_retest_equals_a_new_call():
    data, formula = sample(), "y ~ m(m, m2) + x"
    first = data.mediate(formula, n_boot=199)
    for changes in (
        {"level": 0.8, "inference": "bca"},
        {"contrast": "absolute", "alternative": "less"},
        {"std_errors": "model"},
        {"inference": "sobel"},
        {"inference": None},
    ):
        assert first.retest(**changes).effects.equals(
            data.mediate(formula, n_boot=199, **changes).effects
        )
    assert (
        first.retest(inference="sobel").retest(inference="percentile").effects.equals(first.effects)
    )
    with pytest.raises(polarmed.SpecError, match="level=2"):
        first.retest(level=2)


def test_compare_methods_shares_the_resamples(study):
    table = polarmed.compare_methods(
        study,
        STUDY,
        methods=["ols", "covariance", polarmed.Huber(k=1.345)],
        by="site",
        seed=None,
        n_boot=99,
    )
    assert table.columns[:3] == ["site", "method", "effect"]
    assert table["method"].unique(maintain_order=True).to_list() == [
        "ols",
        "covariance",
        "huber(k=1.345)",
    ]
    np.testing.assert_allclose(
        table.filter(method="ols")["conf_low"], table.filter(method="covariance")["conf_low"]
    )


def test_a_result_is_immutable_and_picklable(study):
    result = study.mediate(
        x=pl.col("dose").map_batches(lambda values: values, pl.Float64), m="sleep", y="mood"
    )
    with pytest.raises(AttributeError, match="immutable"):
        result.seed = 1
    result.effects.drop_in_place("estimate")
    copy = pickle.loads(pickle.dumps(result))
    assert "estimate" in result.effects.columns
    assert copy.summary() == result.summary()
    assert len(repr(result).splitlines()) < 10


def test_the_summary_follows_the_paper(study):
    text = study.mediate(STUDY).summary()
    parts = [
        "Outcome: sleep",
        "Potential outliers",
        "Outcome: mood",
        "Total effect",
        "Direct effect",
        "Indirect effect",
    ]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    assert (
        "\x1b"
        not in study.rename({"dose": "\x1b[2J"}).mediate(x="\x1b[2J", m="sleep", y="mood").summary()
    )
