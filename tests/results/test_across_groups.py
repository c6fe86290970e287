"""Differences between groups, heterogeneity and adjusted p-values."""

import numpy as np
import polars as pl
import pytest
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.stats.multitest import multipletests
from support import SIMPLE, STUDY, effect, sample

import polarmed


@pytest.fixture(scope="module")
def sites(study):
    broken = study.with_columns(dose=pl.when(site="west").then(1.0).otherwise("dose"))
    return broken.mediate(STUDY, by="site", n_boot=999, on_error="ignore")


def test_compare_takes_differences_of_replicates(sites):
    pairs = sites.compare()
    assert pairs.height == 15 * 5
    row = pairs.filter(site="north", site_reference="hills", effect="indirect").row(0, named=True)
    north, hills = (
        sites.replicates.filter(site=site, effect="indirect")["value"]
        for site in ("north", "hills")
    )
    assert (
        row["estimate"]
        == effect(sites, site="north")["estimate"] - effect(sites, site="hills")["estimate"]
    )
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(
        (north - hills).sort().gather([24, 974]).to_list()
    )
    assert row["p_value"] < 0.05
    against = sites.compare(reference="hills")
    assert against.filter(site="north", effect="indirect").row(0, named=True) == row
    assert against.filter(site="west")["estimate", "p_value"].null_count().row(0) == (5, 5)


def test_compare_refuses_with_the_remedy(sites, study):
    for call, message in (
        (lambda: sites.compare("nort"), "Did you mean 'north'"),
        (lambda: sites.compare("west"), "has no result"),
        (lambda: study.mediate(STUDY).compare(), "at least two groups"),
        (lambda: study.mediate(STUDY, by="site", inference="sobel").compare(), "needs replicates"),
        (
            lambda: sample(20, 201).mediate(SIMPLE, by="g", method="ols", n_boot=9).compare(),
            "Give reference=",
        ),
    ):
        with pytest.raises(polarmed.SpecError, match=message):
            call()
    with pytest.warns(polarmed.MediationWarning, match="own medians"):
        study.mediate(STUDY, by="site", moderator="age", n_boot=99).compare()


def test_several_key_columns(study):
    result = study.mediate(STUDY, by=["site", "sex"], n_boot=99)
    table = result.compare({"sex": "male", "site": "north"})
    assert table.columns[:4] == ["site", "sex", "site_reference", "sex_reference"]
    assert table.equals(result.compare(("north", "male")))


def test_heterogeneity_equals_statsmodels(sites):
    rows = sites.effects.filter(effect="indirect").drop_nulls("estimate")
    twin = combine_effects(
        rows["estimate"].to_numpy(), rows["std_error"].to_numpy() ** 2, method_re="dl"
    )
    found = sites.heterogeneity().filter(effect="indirect")
    assert found["n_groups", "df"].row(0) == (5, 4)
    expected = (
        twin.q,
        twin.test_homogeneity().pvalue,
        twin.i2,
        twin.tau2,
        twin.mean_effect_re,
        twin.sd_eff_w_re,
    )
    assert found["q", "q_p_value", "i_squared", "tau_squared", "estimate", "std_error"].row(
        0
    ) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm"), ("bonferroni", "bonferroni")],
)
@pytest.mark.parametrize("on", ["p_joint", "p_value"])
def test_adjust_equals_statsmodels(sites, ours, theirs, on):
    table = sites.adjust(ours, on=on)
    assert table.filter(site="west")["p_adjusted"].to_list() == [None]
    table = table.drop_nulls(on)
    np.testing.assert_allclose(table["p_adjusted"], multipletests(table[on], method=theirs)[1])


def test_the_joint_p_value_is_the_largest_along_the_path():
    result = sample().mediate("y ~ serial_m(m, m2) + x")
    links = result.effects.filter(pl.col("path").is_in(["x -> m", "m -> m2", "m2 -> y"]))
    assert (
        result.adjust().filter(path="x -> m -> m2 -> y")["p_joint"].item() == links["p_value"].max()
    )


def test_the_mean_by_size_escapes_the_bias_of_pooling_products():
    result = polarmed.simulate(100, runs=500).mediate(SIMPLE, by="run", n_boot=299)
    row = result.heterogeneity().filter(effect="indirect").row(0, named=True)
    estimates = result.effects.filter(effect="indirect")["estimate"]
    assert (row["estimate_by_n"], row["std_error_by_n"]) == pytest.approx(
        (estimates.mean(), estimates.std() / 500**0.5)
    )
    assert row["estimate_by_n"] == pytest.approx(0.16, abs=3 * row["std_error_by_n"])
    assert row["conf_high"] < 0.16
