"""Comparisons across groups, as blocks for the command line and the report."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from polarmed.results.view import ResultView
from polarmed.spec.effects import TESTED
from polarmed.summaries.document import Block, Heading, Line
from polarmed.summaries.summary import SHORT_TITLES, first_rows, percent

_EFFECT = {"effect": "Effect", "path": "Path"}


def adjusted_blocks(result: ResultView, method: Any, limit: int) -> Iterator[Block]:
    table = (
        result.adjust(method)
        .drop_nulls("p_adjusted")
        .sort("p_adjusted", "p_joint", maintain_order=True)
    )
    alpha = round(1 - result.spec.level, 12)
    rate = "false discovery rate" if method in ("bh", "by") else "familywise error rate"
    yield Heading(f"Indirect effects with adjusted p-values ({method})")
    yield Line(
        f"{(table['p_adjusted'] <= alpha).sum():,} of {table.height:,} pass at a {rate} "
        f"of {percent(alpha)}."
    )
    titles = {
        "path": "Path",
        "estimate": "Estimate",
        "p_joint": "Joint p",
        "p_adjusted": "Adjusted p",
    }
    yield from first_rows(table, titles, result.spec.by, limit)


def heterogeneity_blocks(result: ResultView, limit: int) -> Iterator[Block]:
    yield Heading("Heterogeneity, and random-effects pooled estimates")
    by_size = {"estimate_by_n": "Mean by n", "std_error_by_n": "Its error"}
    spread = {"n_groups": "Groups", "q": "Q", "q_p_value": "p of Q", "i_squared": "I²"}
    yield from first_rows(
        result.heterogeneity(), _EFFECT | spread | SHORT_TITLES | by_size, (), limit
    )
    yield Line(
        "Over many small groups the pooled indirect effect is too near zero; the mean by n is not."
    )


def comparison_blocks(result: ResultView, reference: Any, limit: int) -> Iterator[Block]:
    table = result.compare(reference).filter(pl.col("effect").is_in(TESTED))
    yield Heading(
        "Differences between groups (first minus reference; not adjusted for their number)"
    )
    yield from first_rows(
        table, _EFFECT | SHORT_TITLES, tuple(table.columns[: 2 * len(result.spec.by)]), limit
    )
