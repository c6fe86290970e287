"""Headings, lines and tables that render as plain text or as HTML."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self

import polars as pl

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out the characters that would move a terminal's cursor or reorder a line."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def format_value(value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:.0f}" if math.isfinite(value) and 1e4 <= abs(value) < 1e10 else f"{value:.4g}"
        )
    return "" if value is None else printable(value)


@dataclass(frozen=True)
class Heading:
    content: str

    def text(self) -> str:
        return f"\n{printable(self.content)}"

    def html(self) -> str:
        return f"<h3>{escape(printable(self.content))}</h3>"


@dataclass(frozen=True)
class Line:
    content: str

    def text(self) -> str:
        return printable(self.content)

    def html(self) -> str:
        return f'<p style="margin:.2em 0">{escape(printable(self.content))}</p>'


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, frame: pl.DataFrame, titles: Mapping[str, str], keys: Sequence[str] = ()) -> Self:
        """The ``keys`` in full, then the columns in ``titles`` that are not all null."""
        labels = [frame.get_column(name) for name in keys]
        columns = [frame.get_column(name) for name in titles]
        columns = [values for values in columns if values.null_count() < len(values)]
        cells = [["null" if key is None else printable(key) for key in values] for values in labels]
        cells += [
            [
                "<1e-300" if value == 0 and "p_" in values.name else format_value(value)
                for value in values
            ]
            for values in columns
        ]
        return cls(
            [*map(printable, keys), *(printable(titles[values.name]) for values in columns)],
            [False] * len(keys) + [values.dtype.is_numeric() for values in columns],
            list(zip(*cells, strict=True)),
        )

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        pads = [str.rjust if numeric else str.ljust for numeric in self.numeric]
        return "\n".join(
            "".join(
                f"  {pad(cell, width)}" for pad, cell, width in zip(pads, line, widths, strict=True)
            ).rstrip()
            for line in lines
        )

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ("right" if numeric else "left" for numeric in self.numeric)
            parts = (
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"


Block = Heading | Line | Table


class Summary(str):
    """Text that prints as it is, and shows as HTML in a notebook."""

    _html: str

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        blocks = list(blocks)
        summary = cls("\n".join(block.text() for block in blocks).lstrip("\n"))
        # The classes keep notebooks from reading two dollar signs as mathematics.
        body = "\n".join(block.html() for block in blocks)
        summary._html = f'<div class="polarmed tex2jax_ignore mathjax_ignore">{body}</div>'
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
