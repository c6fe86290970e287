"""Of pandas, Arrow and DuckDB tables, only the model's columns are converted."""

import duckdb
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from reading import SCORES, SIMPLE

import polarmed
from polarmed.frames.inputs import to_frame


def query():
    return duckdb.from_arrow(SCORES.to_arrow()).project(
        "interval 1 month as wait, *, 'a' as \"b.c\""
    )


TABLES = {
    "duckdb": query,
    "table": lambda: pa.table(query()),
    "reader": lambda: pa.table(query()).to_reader(max_chunksize=5),
    "pandas": lambda: query().df(),
}


@pytest.mark.parametrize("kind", TABLES)
def test_only_named_columns_are_converted(kind):
    make = TABLES[kind]
    assert to_frame(make(), SIMPLE).equals(SCORES)
    computed = {"x": pl.col("x") - pl.col("x").mean().over("b.c"), "m": "m", "y": "y"}
    assert to_frame(make(), computed).columns == ["x", "m", "y", "b.c"]
    assert to_frame(make(), {"x": "x", "m": cs.starts_with("m"), "y": "y"}).shape == (12, 5)
    with pytest.raises(polarmed.SpecError, match="no column 'wai'. Did you mean 'wait'"):
        polarmed.mediate(make(), "y ~ m(m) + wai")


def test_duckdb_never_computes_another_column():
    failing = query().project("*, error('computed') as other")
    assert to_frame(failing, SIMPLE).equals(SCORES)


def test_a_dataset_with_an_interval():
    frame = to_frame(ds.dataset(pa.table(query())), SIMPLE)
    assert frame.select(SCORES.columns).collect().equals(SCORES)


def test_repeated_names_matter_only_if_they_are_used():
    frame = pd.concat([SCORES.to_pandas(), pd.DataFrame([[1, 2]] * 12, columns=["a", "a"])], axis=1)
    assert to_frame(frame, SIMPLE).equals(SCORES)
    with pytest.raises(polarmed.SpecError, match="more than one column called 'a'"):
        to_frame(frame, SIMPLE | {"by": "a"})


def test_a_name_in_the_index():
    with pytest.raises(polarmed.SpecError, match="'x' is in the index.*reset_index"):
        to_frame(SCORES.to_pandas().set_index("x"), SIMPLE)


def test_expressions_of_different_lengths():
    with pytest.raises(polarmed.SpecError, match="'x'.*one value for each row"):
        polarmed.mediate(SCORES, x=pl.col("x").unique(), m="m", y="y")
