"""Joint tests of paths, and p-values adjusted over many of them."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from statsmodels.stats.multitest import multipletests
from support import SIMPLE, STUDY, effect, has_nan, likert, sample

import polarmed
from polarmed.inference.multiplicity import adjust_composite
from polarmed.results.discoveries import adjust_tests, joint_tests

pytestmark = pytest.mark.filterwarnings("ignore::polarmed.DiagnosticWarning")


@pytest.fixture(scope="module")
def sites(study):
    broken = study.with_columns(dose=pl.when(site="west").then(1.0).otherwise("dose"))
    return broken.mediate(STUDY, by="site", n_boot=999, on_error="ignore")


def mixture(n, *kinds):
    """Groups in the order given; each kind is a, b and a count."""
    parts = (
        polarmed.simulate(n, a=a, b=b, runs=runs, seed=seed)
        for seed, (a, b, runs) in enumerate(kinds)
    )
    return pl.concat(parts).with_columns(run=pl.int_range(pl.len()) // n)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm"), ("bonferroni", "bonferroni")],
)
@pytest.mark.parametrize("on", ["p_joint", "p_value"])
def test_adjust_equals_statsmodels(sites, ours, theirs, on):
    table = sites.adjust(ours, on=on)
    assert table.columns == [*sites.effects.columns, "p_joint", "p_adjusted"]
    assert table.filter(site="west")["p_joint", "p_adjusted"].row(0) == (None, None)
    table = table.drop_nulls(on)
    np.testing.assert_allclose(table["p_adjusted"], multipletests(table[on], method=theirs)[1])


@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": "full"}, {"inference": "sobel"}, {"moderator": "c"}, {"method": "ols"}],
)
def test_a_path_is_no_surer_than_its_weakest_step(options):
    model = "y ~ m(m, m2) + x" if "moderator" in options else "y ~ serial_m(m, m2) + x"
    result = sample(600).mediate(model, **options)
    own = dict(
        result.effects.filter(pl.col("effect").is_in(["a", "d", "b"]))["path", "p_value"].rows()
    )
    for path, p in result.adjust()["path", "p_joint"].rows():
        names = path.split(" -> ")
        weakest = max(own[f"{a} -> {b}"] for a, b in pairwise(names))
        assert weakest <= p < 0.02


@pytest.mark.parametrize("noisy_arm", [False, True])
def test_the_joint_test_holds_in_the_tail_of_small_groups(noisy_arm):
    """The effects table's own z tests reject 5 times too often here, and 50 with a noisy arm."""
    groups, n, level = 4000, 30, 0.003
    rng = np.random.default_rng(0)
    x = np.tile(np.arange(n) < 6, groups) * 1.0 if noisy_arm else rng.normal(size=groups * n)
    m = rng.normal(size=len(x)) * (1 + 2 * x if noisy_arm else 1)
    data = pl.DataFrame({"x": x, "m": m, "y": 3 * m + rng.normal(size=len(x))})
    data = data.with_columns(g=pl.int_range(pl.len()) // n)
    result = data.mediate(SIMPLE, by="g", n_boot=199, on_error="ignore")
    assert (result.effects.filter(effect="a")["p_value"] < level).mean() > 3 * level
    assert (result.adjust()["p_joint"] < level).mean() <= 1.3 * level


def test_bh_finds_half_of_the_effects_in_groups_of_fifty():
    result = mixture(50, (0.7, 0.7, 300), (0.7, 0.0, 2700)).mediate(SIMPLE, by="run", n_boot=299)
    found = result.adjust("bh").filter(pl.col("p_adjusted") <= 0.05)["run"]
    assert (found < 300).sum() >= 150
    assert (found >= 300).mean() <= 0.065


def test_hdmt_finds_more_among_idle_paths():
    data = mixture(200, (0.28, 0.28, 40), (0.4, 0.0, 80), (0.0, 0.4, 80), (0.0, 0.0, 3800))
    result = data.mediate(SIMPLE, by="run", method="ols", inference="sobel")
    plain, sharp = (result.adjust(method) for method in ("bh", "hdmt"))
    assert (sharp["p_adjusted"] <= plain["p_adjusted"] * (1 + 1e-12)).all()
    assert (sharp["p_adjusted"] >= sharp["p_joint"] * (1 - 1e-12)).all()
    few, many = (table.filter(pl.col("p_adjusted") <= 0.05)["run"] for table in (plain, sharp))
    assert (many < 40).sum() >= 1.3 * (few < 40).sum() > 0


@pytest.mark.parametrize("caution", [1.0, 0.7])
@pytest.mark.parametrize("one_step", [0.0, 0.1, 0.99])
def test_hdmt_holds_its_rate_with_exact_and_cautious_tests(one_step, caution):
    rng, real = np.random.default_rng(0), np.arange(2000) < 20
    rates = []
    for _ in range(200):
        p = rng.random((2, 2000)) ** caution
        p[0, real | (rng.random(2000) < one_step)] *= 1e-4
        p[1, real] *= 1e-4
        found = adjust_composite(p.max(axis=0), p.min(axis=0)) <= 0.05
        assert found[real].all()
        rates.append((found & ~real).sum() / found.sum())
    assert np.mean(rates) <= 0.06


def test_hdmt_says_when_it_cannot_serve(sites):
    with pytest.warns(polarmed.MediationWarning, match="at least 100 tests, but there are 5"):
        assert sites.adjust("hdmt").equals(sites.adjust("bh"))
    with pytest.raises(polarmed.SpecError, match="Leave on out"):
        sites.adjust("hdmt", on="p_value")


def test_shards_and_bare_fits_give_the_same_tests():
    data = sample(40, 120).filter(pl.col("c") > -1.5)
    result = data.mediate(SIMPLE, by="g", n_boot=99)
    shards = (result.take(part)._analysis for part in ([0], [], list(range(1, 120))))
    tests = pl.concat(map(joint_tests, shards))
    assert adjust_tests(tests, "hdmt").equals(result.adjust("hdmt"))
    bare = data.mediate(SIMPLE, by="g", inference=None)
    assert joint_tests(bare._analysis, result.effects).equals(tests)


@pytest.mark.parametrize("method", ["mm", "ols"])
def test_units_and_redundant_covariates_do_not_matter(method):
    data = sample(80, 5).with_columns(w=pl.col("m2").sin())
    changed = data.with_columns(
        pl.col("x") + 1e7, pl.col("m") * 1e-8, pl.col("y") * 1e8, twin=2 * pl.col("c"), flat=1.0
    )
    options = {"x": "x", "m": "m", "y": "y", "by": "g", "moderator": "w", "method": method}
    plain = data.mediate(covariates="c", n_boot=99, **options)
    other = changed.mediate(covariates=["c", "twin", "flat"], n_boot=99, **options)
    np.testing.assert_allclose(other.adjust()["p_joint"], plain.adjust()["p_joint"], rtol=1e-4)


@pytest.mark.parametrize("x", ["dose", "arm"])
def test_with_an_interaction_b_is_tested_between_the_exposures(x):
    """The mediator's slope is zero in the control arm, and 0.5 midway."""
    rng = np.random.default_rng(0)
    dose = np.arange(400) % 2
    m = dose + rng.normal(size=400)
    data = pl.DataFrame({"dose": dose, "m": m, "y": dose * m + rng.normal(size=400)})
    data = data.with_columns(arm=pl.col("dose").cast(pl.String))
    result = data.mediate(x=x, m="m", y="y", interaction=True, n_boot=199)
    assert result.adjust()["p_joint"].item() < 1e-6


def test_a_slope_corrected_for_reliability_is_tested_too():
    data = polarmed.simulate(300, a=0.6, b=0.6)
    result = data.mediate(SIMPLE, reliability={"m": 0.8}, method="ols", n_boot=199)
    assert effect(result, "b")["p_value"] <= result.adjust()["p_joint"].item() < 1e-6


def test_a_binary_outcome_is_tested_too():
    data = mixture(300, (1.0, 1.0, 5), (1.0, 0.0, 200)).with_columns(pl.col("y") > 0)
    p = data.mediate(SIMPLE, by="run", method="ols", family={"y": "binomial"}, n_boot=99).adjust()[
        "p_joint"
    ]
    assert p[:5].max() < 1e-4
    assert (p[5:] < 0.05).mean() <= 0.07


def test_gross_outliers_do_not_hide_an_effect():
    data = polarmed.simulate(200, a=0.7, b=0.7)
    row = pl.int_range(pl.len())
    data = data.with_columns(
        m=pl.when(row < 2).then(30).otherwise("m"), y=pl.when(row < 6).then(-1e12).otherwise("y")
    )
    assert data.mediate(SIMPLE).adjust()["p_joint"].item() < 1e-6


def test_rows_that_the_fit_left_out_stay_out():
    data = likert(400, 1).with_columns(
        m=pl.when(pl.int_range(pl.len()) < 8).then(-99).otherwise("m"),
        y=pl.when(pl.int_range(pl.len()) > 391).then(999).otherwise("y"),
    )
    result = data.mediate(SIMPLE, method="auto", n_boot=199)
    assert result.adjust()["p_joint"].item() < 1e-4


def test_tied_and_tiny_groups_get_a_p_value_or_a_null():
    data = pl.concat([likert(8, 50), likert(40, 50).with_columns(pl.col("g") + 50)])
    for method in ("mm", "ols"):
        result = data.mediate(SIMPLE, by="g", method=method, n_boot=99, on_error="ignore")
        table = result.adjust()
        assert not has_nan(table)
        assert table["p_joint"].is_between(0, 1).all()
        assert table.filter(pl.col("p_value").is_null())["p_joint"].count() == 0
        assert table["p_joint"].count() >= 40
