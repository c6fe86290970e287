"""The same rows give the same numbers, in any units, for every shape of model."""

import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TABLES, has_nan, sample

import polarmed
from polarmed.engine import analysis

# Each shape's arguments, and the tables that it adds.
SHAPES = {
    "two outcomes": ({"y": ["y", "m2"], "covariates": {"m": "c", "y": "arm"}}, ["proportion"]),
    "two moderators": (
        {"m": ["m", "m2"], "model": "serial", "moderator": {"c": ["a", "d"], "arm": "m2 -> y"}},
        ["conditional", "level_contrasts", "johnson_neyman"],
    ),
    "parallel": ({"m": ["m", "m2"], "covariates": "c"}, ["sensitivity"]),
    "interaction": ({"interaction": True, "covariates": "c"}, []),
    "binary outcome": ({"y": "cured", "family": "binomial", "covariates": "c"}, ["ratios"]),
    "binary mediator": ({"m": "cured", "family": {"cured": "binomial"}, "covariates": "c"}, []),
    "count": ({"y": "visits", "m": ["m", "m2"], "family": "poisson"}, ["ratios"]),
    "reliability": ({"reliability": {"m": 0.9}, "covariates": "c"}, []),
    "within": ({"cluster": "person", "within": True, "covariates": "c"}, ["sensitivity"]),
}
every_shape = pytest.mark.parametrize("shape", SHAPES)
methods, seeds = st.sampled_from(["mm", "ols", "auto"]), st.integers(0, 10_000)


def draw(n, groups, seed):
    rng, data = np.random.default_rng(seed), sample(n, groups, seed)
    m = data["m"].to_numpy()
    return data.with_columns(
        pl.col("x", "m", "m2", "y", "c").mul(2**20).round() / 2**20,
        cured=rng.logistic(size=len(m)) < 0.5 * m,
        visits=rng.poisson(np.exp(0.5 + 0.2 * m.clip(-5, 5))),
        person=pl.int_range(len(m)) // 4,
    )


def run(data, shape, **options):
    roles = {"x": "x", "m": "m", "y": "y", "n_boot": 99, "on_error": "ignore"}
    return data.mediate(**roles | SHAPES[shape][0] | options)


def tables(result, shape):
    plain = ("effects", "coefficients", "equations", "replicates", "groups", "notes")
    return [getattr(result, name) for name in plain] + [
        getattr(result, name)() for name in SHAPES[shape][1]
    ]


@every_shape
@given(method=methods, seed=seeds, inference=st.sampled_from(["percentile", "bca"]))
@settings(max_examples=4)
def test_row_order_threads_and_other_groups_change_nothing(shape, method, seed, inference):
    data, options = draw(120, 3, seed), {"by": "g", "method": method, "inference": inference}
    shuffled = data.filter(g=1).sample(fraction=1, shuffle=True, seed=seed)
    every, alone = (
        run(data, shape, n_threads=1, **options),
        run(shuffled.lazy(), shape, n_threads=3, **options),
    )
    for whole, part in zip(tables(every, shape), tables(alone, shape), strict=True):
        assert whole.filter(g=1).equals(part)


@every_shape
def test_a_group_shared_among_threads_and_drawn_again(shape, monkeypatch):
    data = draw(2400, 1, 0)
    one = run(data, shape, n_boot=777, n_threads=1)
    monkeypatch.setattr(analysis, "KEPT_BYTES", 0)
    three = pickle.loads(pickle.dumps(run(data, shape, n_boot=777, n_threads=3)))
    assert all(map(pl.DataFrame.equals, tables(one, shape), tables(three, shape)))
    assert run(data, shape, seed=1).effects["estimate"].equals(one.effects["estimate"])


@every_shape
@pytest.mark.parametrize("column", ["x", "m", "y", "c"])
@given(method=methods, seed=seeds, change=st.sampled_from([(1e-8, 0.0), (1e8, 0.0), (1.0, 1e9)]))
@settings(max_examples=4)
def test_units_do_not_matter(shape, column, method, seed, change):
    data, (factor, shift) = draw(160, 1, seed), change
    base = run(data, shape, method=method).effects
    changed = run(data.with_columns(pl.col(column) * factor + shift), shape, method=method).effects
    np.testing.assert_allclose(changed["p_value"], base["p_value"], atol=1e-4)
    for old, new in zip(base.iter_rows(named=True), changed.iter_rows(named=True), strict=True):
        path, _, moderators = old["path"].partition(" | ")
        first, *_, last = path.split(" -> ")
        power = (last == column) - (first == column) - (column in moderators.split(":"))
        for name in ("estimate", "conf_low"):
            assert new[name] / factor**power == pytest.approx(
                old[name], abs=1e-4 * old["std_error"]
            )


@pytest.mark.parametrize("shape", ["two moderators", "interaction"])
@pytest.mark.parametrize("column", ["x", "m"])
def test_a_shifted_factor_does_not_swamp_a_winsorized_product(shape, column):
    data = draw(160, 1, 0)
    base, shifted = (
        run(frame, shape, method="winsorized")
        for frame in (data, data.with_columns(pl.col(column) + 1e9))
    )
    np.testing.assert_allclose(shifted.weights["weight"], base.weights["weight"], atol=1e-5)
    np.testing.assert_allclose(shifted.effects["p_value"], base.effects["p_value"], atol=1e-4)


def test_winsorizing_nothing_gives_the_products_of_least_squares():
    data = draw(160, 1, 0).with_columns(pl.col("x", "m", "m2").tanh() + 5, pl.col("y", "c").tanh())
    ours = run(data, "two moderators", method=polarmed.Winsorized(prob=1 - 1e-15))
    assert ours.weights["weight"].min() == 1
    plain = run(data, "two moderators", method="ols")
    np.testing.assert_allclose(ours.coefficients["estimate"], plain.coefficients["estimate"])


@every_shape
@pytest.mark.parametrize("method", ["mm", "ols", "auto"])
def test_bad_groups_keep_their_rows_and_cost_the_rest_nothing(shape, method):
    good = draw(120, 1, 3)
    groups = {
        "ok": good,
        "tiny": good.head(2),
        "all missing": good.with_columns(x=pl.lit(None, pl.Float64)),
        "constant x": good.with_columns(x=1.0),
        "infinite": good.with_columns(good["x"].clone().scatter(3, np.inf)),
        "constant responses": good.with_columns(y=2.0, cured=False, visits=pl.lit(0, pl.Int64)),
    }
    data = pl.concat(frame.with_columns(key=pl.lit(key)) for key, frame in groups.items())
    options = {"by": "key", "method": method, "inference": "bca"}
    result, alone = run(data, shape, **options), run(data.filter(key="ok"), shape, **options)
    assert result.groups.filter(status="ok")["key"].to_list() == ["ok"]
    assert result.groups.filter(pl.col("status") != "ok")["message"].str.contains("'").all()
    assert result.effects.height == alone.effects.height * len(groups)
    assert result.effects.drop_nulls("estimate")["key"].unique().to_list() == ["ok"]
    for whole, part in zip(tables(result, shape), tables(alone, shape), strict=True):
        assert whole.filter(key="ok").equals(part)
        assert not has_nan(whole)
    assert not any(has_nan(getattr(result, name)) for name in TABLES)
    nothing = run(
        data.clear(),
        shape,
        **options,
        levels={"arm": ["a", "b", "c"]} if "arm" in str(SHAPES[shape]) else None,
    )
    assert all(table.is_empty() for table in tables(nothing, shape))
