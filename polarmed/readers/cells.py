"""Text cells as typed columns: numbers, flags, categories and keys."""

from collections.abc import Sequence
from typing import NoReturn

import polars as pl

from polarmed.errors import InputError, warn
from polarmed.readers.grid import Grid
from polarmed.readers.numbers import ambiguous, detect_decimal, parse_numbers
from polarmed.readers.request import Request, Use

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", ".", "NULL", "null", "<NA>")
_DRESSED_NUMBER = r"^[-+(]?[$€£¥] ?-?[\d.,]+\)?$|^-?[\d.,]+ ?[%$€£¥]$|^-?\d+[.,]\d+ ?\p{L}+$"


def whole_numbers_or_text(values: pl.Series) -> pl.Series:
    """Integers only if that loses nothing: 007 stays text."""
    numbers = values.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).equals(values) else values


class _Typist:
    """Types the columns of all files together, so that they agree."""

    def __init__(self, grids: Sequence[Grid], request: Request) -> None:
        self.grids, self.request = grids, request
        self.missing = list(MISSING if request.missing is None else ["", *request.missing])
        self.decimals = [request.decimal or detect_decimal(grid) for grid in grids]
        self.markers: set[str] = set()  # how the numeric columns write a missing value

    def fail(self, values: pl.Series, wrong: pl.Series, problem: str) -> NoReturn:
        row = wrong.arg_true()[0]
        value = values[row]
        for grid in self.grids:
            if row < len(grid.lines):
                break
            row -= len(grid.lines)
        where = f"row {grid.lines[row]}" if grid.separator is None else f"line {grid.lines[row]}"
        raise InputError(
            f"{grid.file}, {where} (data row {row + 1}): {values.name} holds {value!r}, {problem}"
        )

    def without(self, values: pl.Series, markers: Sequence[str]) -> pl.Series:
        return values.clone().scatter(values.is_in(markers).arg_true(), None)

    def numbers(self, text: pl.Series, use: Use) -> pl.Series | None:
        """The column as numbers or flags, or None if it is text."""
        values = self.without(text, self.missing)
        present = values.drop_nulls()
        if len(present) and present.str.to_lowercase().is_in(["true", "false"]).all():
            return values.str.to_lowercase() == "true"
        parts, doubts, start = [], [], 0
        for grid, decimal in zip(self.grids, self.decimals, strict=True):
            part = values.slice(start, len(grid.lines))
            parts.append(parse_numbers(part, decimal or "."))
            doubts.append(ambiguous(part, decimal))
            start += len(part)
        numbers, doubtful = pl.concat(parts), pl.concat(doubts)
        stray = numbers.is_null() & values.is_not_null()
        if stray.any():
            words, figures = values.filter(stray), values.filter(numbers.is_not_null())
            mostly = len(figures) >= len(words) or figures.n_unique() > words.n_unique()
            if use == "number" or (
                use == "either" and (mostly or words.str.contains(_DRESSED_NUMBER).all())
            ):
                remedy = "Correct it, or list it in the missing option"
                remedy += ", or wrap a categorical column in factor()." if use == "either" else "."
                self.fail(values, stray, f"which is not a number. {remedy}")
            return None
        if doubtful.any() and self.request.decimal is None:
            self.fail(
                values,
                doubtful,
                "whose mark may group thousands or start decimals. Give the decimal option.",
            )
        self.markers.update(text.filter(values.is_null()))
        if use == "unknown" and present.str.contains(r"^[+-]?\d+$").all() and len(present):
            return whole_numbers_or_text(values)
        return numbers

    def labels(self, text: pl.Series, use: Use) -> pl.Series:
        """NA alone can be a name, of Namibia or North America, so it takes more care."""
        dropped = self.without(text, self.missing)
        numbers = whole_numbers_or_text(dropped)
        if numbers.dtype == pl.Int64 and numbers.null_count() < len(numbers):
            return numbers
        if self.request.missing is not None or not (text == "NA").any():
            return dropped
        kept = self.without(text, [marker for marker in self.missing if marker != "NA"])
        if use in ("key", "unknown"):
            return kept
        remedy = (
            "Settle it with the missing option: "
            "list NA to drop those rows, or leave it out to keep them."
        )
        if not self.markers:
            self.fail(text, text == "NA", f"which may be a level or a missing value. {remedy}")
        absent = "NA" in self.markers
        warn(
            f"NA in {text.name} is read as "
            f"{'a missing value' if absent else 'a level'}, going by how "
            f"the numeric columns mark missing values. {remedy}"
        )
        return dropped if absent else kept


def type_columns(grids: Sequence[Grid], request: Request) -> pl.DataFrame:
    typist = _Typist(grids, request)
    texts = {name: pl.concat([grid.cells[name] for grid in grids]) for name in grids[0].cells}
    uses = {name: request.uses.get(name, "unknown") for name in texts}
    numbers = {
        name: typist.numbers(texts[name], use)
        for name, use in uses.items()
        if use not in ("key", "category")
    }
    return pl.DataFrame(
        {
            name: typist.labels(text, uses[name]) if (typed := numbers.get(name)) is None else typed
            for name, text in texts.items()
        }
    )
