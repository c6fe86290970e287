"""What the simulation scripts share: their arguments, and Monte Carlo errors."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl


def parse_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few runs, to check the script")
    parser.add_argument("--out", type=Path, help="also write the figures to this CSV file")
    return parser.parse_args()


def mean_and_error(values: pl.Series) -> dict[str, float]:
    """The mean over the runs that have a value, and its Monte Carlo standard error."""
    found = values.drop_nulls().cast(pl.Float64).to_numpy()
    error = float(np.std(found, ddof=1)) / math.sqrt(len(found))
    return {"ours": float(found.mean()), "mcse": error, "runs": len(found)}


def excludes_zero(effects: pl.DataFrame) -> pl.Series:
    return (effects["conf_low"] > 0) | (effects["conf_high"] < 0)


def finish(records: list[dict[str, Any]], out: Path | None) -> None:
    table = pl.DataFrame(records, infer_schema_length=None)
    if out is not None:
        table.write_csv(out, float_precision=5)
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, float_precision=4):
        print(table)
