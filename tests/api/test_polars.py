"""Lazy frames, expressions, and other libraries' tables."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal
from support import SIMPLE, effect, sample

import polarmed

DATA = sample(40, 3)
OPTIONS = {"by": "g", "n_boot": 99}
engines = pytest.mark.parametrize("engine", ["in-memory", "streaming"])
shortcuts = pytest.mark.parametrize(
    "name", ["effects", "coefficients", "weights", "replicates", "augment"]
)


@engines
@shortcuts
def test_lazy_shortcuts_stay_right_under_later_steps(name, engine):
    eager = getattr(DATA.mediate, name)(SIMPLE, **OPTIONS)
    lazy = getattr(DATA.lazy().mediate, name)(SIMPLE, **OPTIONS)
    if name != "augment":
        assert eager.equals(getattr(DATA.mediate(SIMPLE, **OPTIONS), name))
    assert lazy.collect_schema() == eager.schema
    number = cs.expand_selector(eager, cs.float())[0]
    for step in (
        lambda frame: frame,
        lambda frame: frame.filter(pl.col("g") == 1),
        lambda frame: frame.filter(pl.col(number) > 0),
        lambda frame: frame.head(3),
        lambda frame: frame.slice(4, 7).select(eager.columns[-2]),
        lambda frame: frame.tail(2),
        lambda frame: frame.select(pl.len()),
    ):
        assert_frame_equal(step(lazy).collect(engine=engine), step(eager), check_exact=True)


@shortcuts
def test_lazy_shortcuts_wait_and_read_only_what_they_need(name):
    calls = []

    def watched(column):
        return pl.col(column).map_batches(lambda values: calls.append(column) or values, pl.Float64)

    lazy = getattr(DATA.lazy().with_columns(watched("x"), watched("m2")).mediate, name)(
        SIMPLE, **OPTIONS
    )
    last = lazy.collect_schema().names()[-1]
    assert calls == []
    lazy.select(last).collect()
    assert set(calls) == {"x"}
    with pytest.raises(polarmed.SpecError, match="no column 'z'"):
        getattr(DATA.lazy().mediate, name)("y ~ m(m) + z")
    with pytest.raises(polarmed.FitError, match="too_few_rows"):
        getattr(DATA.head(2).lazy().mediate, name)(SIMPLE).collect()


def test_augment_keeps_every_row_in_order():
    data = DATA.with_columns(
        DATA["y"].clone().scatter(5, None), x=pl.when(g=2).then(0.0).otherwise("x")
    ).reverse()
    augmented = data.mediate.augment(SIMPLE, on_error="ignore", **OPTIONS)
    assert augmented.select(data.columns).equals(data)
    assert augmented["m_weight"].null_count() == 41
    rows = data.mediate(SIMPLE, on_error="ignore", **OPTIONS).weights.filter(outcome="y")
    for name in ("fitted", "residual", "weight", "outlier"):
        assert augmented[f"y_{name}"].gather(rows["row"]).equals(rows[name])
    with pytest.raises(polarmed.SpecError, match="'m_fitted', which exists"):
        augmented.mediate.augment(SIMPLE)


@engines
def test_the_expression_equals_the_ungrouped_call(engine):
    data = pl.concat([DATA, DATA.head(2).with_columns(pl.col("g") + 9)])
    fit = (
        pl.col("y")
        .mediate(x="x", m=pl.col("m") * 2, covariates=["arm", cs.by_name("c")], n_boot=99)
        .alias("fit")
    )
    table = data.lazy().group_by("g").agg(fit).sort("g").collect(engine=engine).unnest("fit")
    assert table["status"].to_list() == ["ok", "ok", "ok", "too_few_rows"]
    assert table["indirect"][3] is None
    alone = DATA.filter(g=1).mediate(
        x="x", m=pl.col("m") * 2, y="y", covariates=["arm", "c"], n_boot=99
    )
    row = table.row(1, named=True)
    assert [row[name] for name in alone.effects["effect"]] == alone.effects["estimate"].to_list()
    assert (row["conf_low"], row["p_value"], row["n"]) == (
        effect(alone)["conf_low"],
        effect(alone)["p_value"],
        40,
    )
    over = data.lazy().select(fit.over("g")).collect(engine=engine).unnest("fit")
    assert over["indirect"][45] == row["indirect"]
    assert data.clear().group_by("g").agg(fit).height == 0


def test_the_expression_refuses_larger_models():
    for arguments in (
        {"x": "x", "m": ["m", "m2"]},
        {"x": "x", "m": "m", "by": "g"},
        {"x": "x", "m": "m", "level": 5},
    ):
        with pytest.raises(polarmed.SpecError):
            pl.col("y").mediate(**arguments)
    with pytest.raises(polarmed.SpecError, match="one exposure"):
        DATA.select(pl.col("y").mediate(x="arm", m="m"))


def ordered_pandas():
    frame = DATA.to_pandas()
    return frame.assign(arm=pd.Categorical(frame["arm"], ["c", "unused", "a", "b"], ordered=True))


def arrow_dataset():
    pq.write_table(pa.Table.from_pandas(ordered_pandas()), "data.parquet")
    return ds.dataset("data.parquet")


def duck():
    connection = duckdb.connect()
    connection.register("rows", DATA.to_arrow())
    return connection.sql("select * replace (arm::enum('c', 'a', 'b') as arm) from rows")


@pytest.mark.parametrize(
    "make",
    [
        lambda: ordered_pandas().assign(unrelated=[1, "a", None] * 40),
        lambda: pa.Table.from_pandas(ordered_pandas()),
        lambda: pa.Table.from_pandas(ordered_pandas()).to_reader(max_chunksize=17),
        arrow_dataset,
        lambda: polarmed.scan(arrow_dataset().files),
        duck,
    ],
    ids=["pandas", "table", "reader", "dataset", "scan", "duckdb"],
)
def test_other_tables_keep_their_ordered_categories(make):
    formula = "y ~ m(m) + x + arm"
    expected = DATA.cast({"arm": pl.Enum(["c", "a", "b"])}).mediate(formula, **OPTIONS)
    assert polarmed.mediate(make(), formula, **OPTIONS).effects.equals(expected.effects)


def test_numeric_pandas_categories_stay_categories():
    frame = DATA.to_pandas().assign(dose=pd.Categorical(np.resize([10, 2, 5, None], 120)))
    result = polarmed.mediate(frame, "y ~ m(m) + dose", inference=None)
    assert (result.spec.exposures, result.groups["n_dropped"][0]) == (("dose[5]", "dose[10]"), 30)
    with pytest.raises(polarmed.SpecError, match="data is a str"):
        polarmed.mediate("data.csv", SIMPLE)


def test_the_expression_settles_levels_and_families_in_each_group_by_itself():
    data = sample(120, 5).with_columns(
        y=pl.when(g=1).then(pl.col("y") > 0).otherwise("y"),
        arm=pl.when(pl.col("g") == 2, pl.col("arm") == "a").then(pl.lit("b")).otherwise("arm"),
        m=pl.when(pl.col("g") == 3, pl.col("c") > 1.5).then(-99).otherwise("m"),
    )
    kept = {name: pl.col(name).filter(pl.col("g") < 4) for name in ("y", "m", "x", "arm")}
    fit = kept["y"].mediate(x=kept["x"], m=kept["m"], covariates=kept["arm"], n_boot=99)
    table = data.group_by("g").agg(fit=fit).unnest("fit").sort("g")
    for g in range(4):
        alone = data.filter(g=g).mediate(SIMPLE + " + covariates(arm)", n_boot=99)
        expected = alone.effects.filter(effect="indirect")["estimate", "conf_low", "p_value"].row(0)
        assert table["indirect", "conf_low", "p_value"].row(g) == expected
    assert "missing_code" in table["notes"][3]
    assert table["n", "status", "indirect"].row(4) == (0, "too_few_rows", None)
