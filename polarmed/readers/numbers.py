"""Numbers written as text, with either decimal mark."""

import re

import polars as pl

from polarmed.readers.grid import Grid

_SPACES = "[ \u00a0\u202f'’]"  # these can only group thousands


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _grouped(mark: str) -> str:
    """A whole number in groups of three, which with one group could also be a decimal."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+"


def _count_decimals(values: pl.Series, mark: str) -> int:
    """How many values can only be read with this decimal mark."""
    decimal = values.str.contains(
        rf"^(?:[+-]?\d*|{_grouped(_other(mark))}){re.escape(mark)}\d+(?:[eE][+-]?\d+)?$"
    )
    return int((decimal & ~values.str.contains(f"^{_grouped(mark)}$")).sum())


def detect_decimal(grid: Grid) -> str | None:
    """The file's decimal mark, if its values or its separator give it away."""
    dots, commas = (
        sum(_count_decimals(values, mark) for values in grid.cells.values()) for mark in ".,"
    )
    if dots or commas:
        return "." if dots >= commas else ","
    return {";": ",", ",": "."}.get(grid.separator or ",")


def ambiguous(values: pl.Series, decimal: str | None) -> pl.Series:
    """Values like 1,234, whose mark may or may not start decimals, unless the column settles it."""
    mark = _other(decimal or ".")
    doubtful = values.str.contains(rf"^[+-]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}$")
    settled = values.str.contains(
        rf"^{_grouped(mark)}(?:{re.escape(mark)}\d{{3}}|{re.escape(_other(mark))}\d+)$"
    )
    return (doubtful & (not settled.any())).fill_null(False)


def parse_numbers(values: pl.Series, decimal: str) -> pl.Series:
    """Null where a value is not a number."""
    text = values.str.replace("−", "-", literal=True)
    if text.str.contains(f"{_SPACES}|{re.escape(_other(decimal))}").any():
        group = f"(?:{_SPACES}|{re.escape(_other(decimal))})"
        grouped = text.str.contains(
            rf"^[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{re.escape(decimal)}\d*)?$"
        )
        stray = text.str.contains(group) & ~grouped
        text = text.str.replace_all(group, "").scatter(stray.arg_true(), None)
    return text.str.replace(decimal, ".", literal=True).cast(pl.Float64, strict=False)
