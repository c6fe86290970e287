"""The same rows give the same numbers, in any units, for every method."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import LIKELIHOOD, METHODS, SIMPLE, TABLES, few, has_nan, likert, sample

from polarmed.engine import analysis
from polarmed.spec.schemas import TABLES as SCHEMAS

every_method = pytest.mark.parametrize("method", METHODS)
seeds = st.integers(0, 10_000)
FORMULA = "y ~ m(m) + x + covariates(c)"


@every_method
@given(seed=seeds, tied=st.booleans())
def test_row_order_chunks_and_threads_change_nothing(method, seed, tied):
    data = (likert if tied else sample)(50, 3, seed)
    options = few(method) | {"by": "g", "on_error": "ignore", "inference": "bca"}
    shuffled = data.sample(fraction=1, shuffle=True, seed=seed)
    shuffled = pl.concat([shuffled[:31], shuffled[31:]], rechunk=False)
    one, other = (
        data.mediate(FORMULA, n_threads=1, **options),
        shuffled.lazy().mediate(FORMULA, n_threads=3, **options),
    )
    for table in ("effects", "coefficients", "equations", "replicates", "groups"):
        assert getattr(one, table).equals(getattr(other, table))


@pytest.mark.parametrize("ties", ["none", "between groups", "within a group"])
def test_long_data_are_put_in_the_same_order_as_short(ties):
    data = sample(700, 3, 0).sort("g")
    y = data["y"].to_numpy().copy()
    if ties == "between groups":
        y[700:1400] = y[:700]
    elif ties == "within a group":
        y[701:720] = y[700]
    data = data.with_columns(y=y).sample(fraction=1, shuffle=True, seed=1)
    options = {"by": "g", "method": "ols", "n_boot": 99}
    alone = [data.filter(g=g).mediate(FORMULA, **options).effects for g in range(3)]
    assert data.mediate(FORMULA, **options).effects.equals(pl.concat(alone))


@every_method
@given(seed=seeds, inference=st.sampled_from(["percentile", "bca", "aroian"]))
@settings(max_examples=4)
def test_other_groups_change_nothing(method, seed, inference):
    data = sample(60, 40 if method == "ols" else 4, seed)  # enough rows to be sorted another way
    options = few(method) | {"by": "g", "inference": inference, "on_error": "ignore"}
    formula = "y ~ m(m, m2) + x + covariates(scale(c), arm)"
    alone = data.filter(g=2).mediate(formula, **options)
    assert data.mediate(formula, **options).effects.filter(g=2).equals(alone.effects)


@pytest.mark.parametrize("method", ["mm", "ols", "huber"])
def test_one_large_group_shared_among_threads(method):
    data = sample(3000)
    one, three = (data.mediate(SIMPLE, method=method, n_boot=777, n_threads=n) for n in (1, 3))
    assert one.replicates.equals(three.replicates)
    assert one.effects.equals(three.effects)


@every_method
def test_the_seed_moves_the_replicates_only(method):
    data = sample()
    first, second, drawn = (data.mediate(SIMPLE, seed=seed, **few(method)) for seed in (0, 1, None))
    assert first.effects["estimate"].equals(second.effects["estimate"])
    assert not first.effects["boot_mean"].equals(second.effects["boot_mean"])
    assert data.mediate(SIMPLE, seed=drawn.seed, **few(method)).effects.equals(drawn.effects)


@every_method
@given(
    seed=seeds,
    column=st.sampled_from(["x", "m", "y", "c"]),
    change=st.sampled_from([(1e-8, 0.0), (1e8, 0.0), (1.0, 1e9)]),
    inference=st.sampled_from(["percentile", "sobel"]),
)
@settings(max_examples=12)
def test_units_do_not_matter(method, seed, column, change, inference):
    factor, shift = change
    data = sample(100, seed=seed).with_columns(
        pl.col("x", "m", "y", "c").mul(2**20).round() / 2**20
    )
    options = few(method) | {"inference": inference}
    if method == "boxcox":  # a power is not equivariant, but the tests on a rescaled column are
        shift = 0.0
    base = data.mediate(FORMULA, **options).effects
    changed = data.with_columns(pl.col(column) * factor + shift).mediate(FORMULA, **options).effects
    tolerance = 1e-3 if method in (*LIKELIHOOD, "boxcox") else 1e-6
    np.testing.assert_allclose(changed["p_value"], base["p_value"], atol=tolerance)
    if method != "boxcox":
        ends = [path.split(" -> ") for path in base["path"]]
        scale = np.array([factor ** ((path[-1] == column) - (path[0] == column)) for path in ends])
        for name in ("estimate", "std_error", "conf_low", "conf_high"):
            np.testing.assert_allclose(changed[name] / scale, base[name], atol=tolerance)


@every_method
@pytest.mark.parametrize("inference", ["percentile", "bca", "sobel", "product", None])
def test_bad_groups_keep_their_rows_and_say_why(method, inference):
    good = sample(60).select("x", "m", "y")
    groups = {
        "ok": good,
        "tiny": good.head(3),
        "one row": good.head(1),
        "all missing": good.with_columns(y=pl.lit(None, pl.Float64)),
        "constant x": good.with_columns(x=1.0),
        "constant y": good.with_columns(y=2.0),
        "infinite": good.with_columns(good["m"].clone().scatter(3, np.inf)),
        "huge": good.with_columns(good["y"].clone().scatter(3, 1e300)),
        "perfect": good.with_columns(y=pl.col("m") * 2 + pl.col("x")),
        "m is x": good.with_columns(m=pl.col("x")),
        "tied": likert(40, 1).select(pl.col("x", "m", "y").cast(pl.Float64)),
        "floor": good.with_columns(pl.col("m").clip(1.0)),
        "wild": good.with_columns(good[name].clone().scatter(3, 1e12) for name in ("m", "y")),
        "five rows": good.head(5),
    }
    data = pl.concat(frame.with_columns(key=pl.lit(key)) for key, frame in groups.items())
    result = data.mediate(SIMPLE, by="key", inference=inference, on_error="ignore", **few(method))
    status = dict(result.groups["key", "status"].iter_rows())
    expected = {
        "ok": "ok",
        "tiny": "too_few_rows",
        "one row": "too_few_rows",
        "all missing": "too_few_rows",
    }
    expected |= {
        "constant x": "collinear",
        "constant y": "exact_fit",
        "infinite": "non_finite",
        "m is x": "collinear",
    }
    if method != "boxcox":
        expected |= {"perfect": "exact_fit", "huge": "non_finite"}
    if method in ("mm", "huber", "median"):
        expected |= {"wild": "ok"}
    assert {key: status[key] for key in expected} == expected
    assert result.groups.filter(pl.col("status") != "ok")["message"].str.contains("'[xmy]'").all()
    assert result.effects.height == 5 * len(groups)
    failed = result.effects.join(result.groups, on="key").select(
        pl.col("estimate").is_null() == (pl.col("status") != "ok")
    )
    assert failed.to_series().all()
    for table in TABLES:
        assert not has_nan(getattr(result, table))
        assert getattr(result, table).schema == {"key": pl.String} | SCHEMAS[table]


@every_method
@pytest.mark.filterwarnings("ignore:.*own Box-Cox scales")
def test_replicates_too_large_to_keep_are_drawn_again(method, monkeypatch):
    data = sample(50, 3)
    kept = data.mediate(SIMPLE, by="g", **few(method))
    monkeypatch.setattr(analysis, "KEPT_BYTES", 0)
    monkeypatch.setattr(analysis, "_PIECE_BYTES", 0)
    redrawn = pickle.loads(pickle.dumps(data.mediate(SIMPLE, by="g", **few(method))))
    assert redrawn._analysis.replicates is None
    assert redrawn.replicates.equals(kept.replicates)
    assert redrawn.retest(inference="bca").effects.equals(kept.retest(inference="bca").effects)
    assert_frame_equal(redrawn.compare(reference=1), kept.compare(reference=1), check_exact=True)


def test_calls_from_several_threads():
    data = sample(60, 20)
    with ThreadPoolExecutor(4) as pool:
        tables = list(
            pool.map(lambda _: data.mediate(SIMPLE, by="g", n_boot=500).effects, range(8))
        )
    assert all(table.equals(tables[0]) for table in tables)
