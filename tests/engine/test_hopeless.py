"""Calls that cannot succeed are refused with their cause, before the work."""

import numpy as np
import polars as pl
import pytest
from support import SIMPLE, sample

from polarmed import FitError, SpecError
from polarmed.engine import memory


def test_more_terms_than_rows():
    data = pl.DataFrame(np.random.default_rng(0).normal(size=(100, 5003)))
    x, m, y, *covariates = data.columns
    with pytest.raises(FitError, match="5,003 terms, but there are only 100"):
        data.mediate(x=x, m=m, y=y, covariates=covariates)


def test_replicates_that_cannot_be_held(monkeypatch):
    data = pl.DataFrame(np.random.default_rng(0).normal(size=(300, 202)))
    x, y, *m = data.columns
    with pytest.raises(SpecError, match="1,000,000 replicates of 602 parameters.*4.8 GB"):
        data.mediate(x=x, m=m, y=y, n_boot=1_000_000)
    result = sample(50, 20).mediate(SIMPLE, by="g", method="ols")
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e7)
    with pytest.raises(SpecError, match="500,000 rows.*write_parquet"):
        _ = result.replicates


@pytest.mark.parametrize("dtype", [pl.Float64, pl.String, pl.Null])
def test_an_empty_covariate_is_named(dtype):
    data = sample(40, 2).with_columns(income=pl.lit(None, dtype))
    with pytest.raises(FitError, match="'income' has the most missing values"):
        data.mediate(SIMPLE + " + covariates(c, income)", method="ols")


def test_each_group_names_its_own_empty_column():
    data = sample(40, 3).with_columns(
        pl.when(pl.col("g") != 0).then("c"), pl.when(pl.col("g") != 1).then("m")
    )
    result = data.mediate(SIMPLE + " + covariates(c)", by="g", method="ols", on_error="ignore")
    first, second, third = result.groups["message"]
    assert ("'c' has" in first, "'m' has" in second, third) == (True, True, None)


def test_columns_of_different_lengths():
    fit = pl.col("y").mediate(x=pl.col("x").head(30), m="m", method="ols")
    with pytest.raises(SpecError, match="differ in length.*'x': 30"):
        sample().group_by("g").agg(fit)
