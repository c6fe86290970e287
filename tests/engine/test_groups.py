"""Many groups, their keys, and what happens to those that fail."""

import datetime as dt
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from support import SIMPLE, effect, likert, sample

import polarmed


def test_a_thousand_ordinary_groups_are_all_ok():
    groups = polarmed.simulate(60, runs=1000).mediate(SIMPLE, by="run", n_boot=199).groups
    assert groups["status"].to_list() == ["ok"] * 1000


def test_likert_groups_with_a_rare_level():
    result = likert().mediate("y ~ m(m) + x + covariates(c)", by="g", on_error="ignore")
    assert result.effects["g"].value_counts()["count"].to_list() == [5] * 200
    assert result.groups["status"].is_in(["ok", "exact_fit"]).sum() >= 198
    assert (result.groups["status"] == "ok").sum() >= 180
    assert result.groups["message"].str.contains("Left out of some resamples").any()


def test_failures_warn_once_raise_or_pass():
    data = sample(40, 3).with_columns(x=pl.when(g=1).then(0.0).otherwise("x"))
    with pytest.warns(
        polarmed.MediationWarning, match="1 of 3 groups.*g=1.*'x' is constant"
    ) as caught:
        data.mediate(SIMPLE, by="g", n_boot=99)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(polarmed.FitError, match="g=1 is collinear"):
        data.mediate(SIMPLE, by="g", n_boot=99, on_error="raise")
    with pytest.raises(polarmed.FitError, match="collinear") as error:
        data.filter(g=1).mediate(SIMPLE, on_error="ignore")
    assert error.value.status == "collinear"


@pytest.mark.parametrize("method", ["mm", "ols", "median", "huber", "winsorized", "student"])
def test_a_constant_or_redundant_covariate_is_left_out(method):
    data = sample().with_columns(one=1.0, twice=pl.col("c") * 2 + 1, same=pl.lit("k"))
    options = {"method": method, "n_boot": 30}
    full = data.mediate("y ~ m(m) + x + covariates(c, one, twice, same)", **options)
    plain = data.mediate("y ~ m(m) + x + covariates(c)", **options)
    for name in ("estimate", "conf_low"):
        np.testing.assert_allclose(full.effects[name], plain.effects[name], atol=1e-6)
    assert full.groups["message"][0] == "Left out as constant or redundant: 'one', 'twice', 'same'."
    assert full.coefficients.filter(term="one")["estimate"].to_list() == [None, None]
    assert full.equations["df_residual"].equals(plain.equations["df_residual"])


def test_a_covariate_that_repeats_the_exposure_leaves_no_effect():
    with pytest.raises(polarmed.FitError, match="'x' is constant, or a linear combination"):
        sample().with_columns(c=pl.col("x") * 2).mediate("y ~ m(m) + x + covariates(c)")


@pytest.mark.parametrize("method", ["ols", "median"])
def test_a_level_missing_from_a_resample_is_left_out_there(method):
    data = sample(30).with_columns(rare=pl.int_range(30) == 0)
    resamples = np.random.default_rng(0).integers(1, 30, (5, 30))
    result = data.mediate("y ~ m(m) + x + covariates(rare)", method=method, resamples=resamples)
    without = data.mediate(SIMPLE, method=method, resamples=resamples)
    np.testing.assert_allclose(result.replicates["value"], without.replicates["value"], atol=1e-9)
    assert result.coefficients.filter(term="rare")["boot_mean"].to_list() == [None, None]


def test_an_exposure_missing_from_many_resamples_is_unstable():
    with pytest.raises(polarmed.FitError, match="unstable_bootstrap"):
        sample(30).with_columns(x=pl.int_range(30) == 0).mediate(SIMPLE, method="ols")
    result = sample(30).with_columns(x=pl.int_range(30) < 3).mediate(SIMPLE, method="ols")
    assert result.groups["n_boot"][0] == pytest.approx(5000 * (1 - 0.9**30), abs=60)
    assert result.replicates.height == 5 * result.groups["n_boot"][0]


def test_a_wild_row_in_every_column_does_not_fool_the_robust_fit():
    data = sample()
    wild = data.with_columns(
        data[name].clone().scatter(0, 1e12) for name in ("x", "m")
    ).with_columns(data["y"].clone().scatter(0, -1e12))
    assert effect(wild.mediate(SIMPLE))["estimate"] == pytest.approx(
        effect(data[1:].mediate(SIMPLE))["estimate"], abs=0.02
    )


def test_statuses_of_the_iterating_methods():
    data = sample()
    with pytest.raises(polarmed.FitError, match="not_converged.*max_iterations"):
        data.mediate(SIMPLE, method=polarmed.MM(max_iterations=1))
    with pytest.raises(polarmed.FitError, match="raw grid"):
        data.with_columns(pl.col("m") / 1000).mediate(SIMPLE, method=polarmed.Huber(grid="raw"))
    with pytest.raises(polarmed.FitError, match="exact_fit.*'m'"):
        data.with_columns(m=pl.col("m") > 0.5).mediate(SIMPLE, family={"m": "gaussian"})


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series([3, None, -1], dtype=pl.Int8),
        pl.Series(["b", None, "a"], dtype=pl.Categorical),
        pl.Series(["b", "z", "a"], dtype=pl.Enum(["z", "b", "a"])),
        pl.Series([0.5, float("nan"), None]),
        pl.Series([True, None, False]),
        pl.Series([dt.date(2020, 1, k) for k in (3, 1, 2)]),
        pl.Series([dt.datetime(2020, 1, k, tzinfo=dt.UTC) for k in (3, 1, 2)]),
        pl.Series([dt.time(k) for k in (3, 1, 2)]),
        pl.Series([dt.timedelta(k) for k in (3, 0, 2)]),
        pl.Series([Decimal("1.5"), Decimal("0.5"), None]),
        pl.Series([b"\xff", b"", None]),
    ],
    ids=lambda keys: str(keys.dtype.base_type()),
)
def test_keys_keep_their_type_and_come_sorted(keys):
    data = sample(30, 3).with_columns(key=keys.gather(np.arange(90) // 30))
    result = data.mediate(SIMPLE, by="key", n_boot=50)
    assert result.groups["key"].equals(keys.sort(), check_dtypes=True)
    assert (
        result.group(keys[1])
        .effects["estimate"]
        .equals(data.filter(g=1).mediate(SIMPLE).effects["estimate"])
    )


def test_missing_values_are_dropped_counted_and_keep_their_row_numbers():
    data = sample(40, 2)
    holes = data.with_columns(
        data["y"].clone().scatter(1, None),
        data["m"].clone().scatter(45, np.nan),
        data["arm"].clone().scatter(46, None),
    )
    formula = "y ~ m(m) + x + covariates(arm)"
    result = holes.mediate(formula, by="g", n_boot=99)
    assert result.groups["n", "n_dropped"].rows() == [(39, 1), (38, 2)]
    assert result.effects.equals(
        holes.drop_nans().drop_nulls().mediate(formula, by="g", n_boot=99).effects
    )
    rows = result.weights.filter(outcome="y")
    assert rows["row"].to_list() == [k for k in range(80) if k not in (1, 45, 46)]
    np.testing.assert_allclose(rows["fitted"] + rows["residual"], data["y"].gather(rows["row"]))


def test_no_rows():
    empty = sample().clear()
    result = empty.mediate("y ~ m(m) + x + covariates(arm)", by="g")
    assert [
        getattr(result, name).height
        for name in ("effects", "groups", "weights", "replicates", "equations")
    ] == [0] * 5
    assert "Rows: 0 used" in result.summary()
    with pytest.raises(polarmed.FitError, match="too_few_rows"):
        empty.mediate(SIMPLE)
