"""An effect along the moderator."""

from typing import Any

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polarmed.errors import SpecError
from polarmed.plot._canvas import (
    MUTED,
    Canvas,
    Series,
    by_result,
    count_lines,
    draw_named_intervals,
    first_panels,
    label_axes,
    padded_range,
    title_of,
    wrap,
)
from polarmed.plot._intervals import limits_label
from polarmed.plot._selection import Results, Selection, keep, select
from polarmed.results.view import ResultView


def _frame(result: ResultView) -> pl.DataFrame:
    if result.spec.moderator is None:
        raise SpecError(
            "The conditional plot has no meaning without moderator=. Use the intervals plot."
        )
    table = result.conditional()
    if table["level"].has_nulls():
        values = result.variables.filter(term=result.spec.moderator)["value"].to_numpy()
        low, high = np.quantile(values, [0.02, 0.98])
        table = result.conditional(
            np.linspace(*((low, high) if low < high else (values.min(), values.max())), 41)
        )
    return table["effect", "path", "at", "level", "estimate", "conf_low", "conf_high"]


def _prepare(chosen: Selection, effect: Any, path: Any) -> pl.DataFrame:
    data = chosen.stack(_frame)
    if effect is None:
        effect = "direct" if chosen.parts[0][2].spec.moderates == ("direct",) else "indirect"
    return keep(keep(data, "effect", effect), "path", path)


def conditional_data(
    results: Results, *, effect: Any = None, path: Any = None, group: Any = None
) -> pl.DataFrame:
    """The data of `conditional`: the effect over the middle 96% of the moderator, or by level.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", moderator="sex")
    >>> result.plot.conditional_data()["level"].to_list()
    ['female', 'male']
    """
    return _prepare(select(results, group), effect, path)


def _draw_band(ax: Axes, part: pl.DataFrame, series: Series) -> None:
    span = padded_range(part["estimate", "conf_low", "conf_high"].to_numpy())
    ax.axhline(0, color=MUTED, linewidth=0.8, linestyle=":")
    for label, rows in by_result(part):
        at, estimate, *limits = rows["at", "estimate", "conf_low", "conf_high"].to_numpy().T
        ax.fill_between(
            at, *np.clip(limits, *span), color=series.colour(label), alpha=0.2, linewidth=0
        )
        sns.lineplot(
            x=at,
            y=estimate,
            color=series.colour(label),
            linestyle=series.dash(label),
            estimator=None,
            ax=ax,
        )
    ax.set_ylim(span)


def _draw_levels(ax: Axes, part: pl.DataFrame, series: Series, levels: list[str]) -> None:
    span = padded_range(part["estimate", "conf_low", "conf_high"].to_numpy())
    ax.axvline(0, color=MUTED, linewidth=0.8, linestyle=":")
    ticks = {level: wrap(level, 20) for level in levels}
    draw_named_intervals(ax, part, "level", ticks, span, series)
    ax.set_ylim(len(levels) - 0.4, -0.6)


def conditional(
    results: Results,
    *,
    effect: Any = None,
    path: Any = None,
    group: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot an effect and its pointwise confidence band along the moderator.

    Parameters
    ----------
    effect, path
        The rows of ``conditional()`` to show; by default the indirect effects, or the direct one
        if only that is moderated.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", moderator="age")
    >>> result.plot.conditional().axes[0].get_xlabel()
    'age'
    """
    chosen = select(results, group)
    data = _prepare(chosen, effect, path)
    parts, note = first_panels(data, "group", "effect", "path", note=chosen.note)
    levels = data["level"].drop_nulls().unique(maintain_order=True).to_list()
    height = max(
        3.0, 0.8 + len(levels) * (0.1 + 0.16 * count_lines(wrap(level, 20) for level in levels))
    )
    titles = [title_of(name, f"{kind}: {route}", width=36) for name, kind, route in parts]
    canvas, series = Canvas(titles, (4.6, height), ax, note=note), Series(data["result"])
    labels = (
        str(chosen.parts[0][2].spec.moderator),
        limits_label({r.spec.level for _, _, r in chosen.parts}),
    )
    for axes, part in zip(canvas.axes, parts.values(), strict=True):
        if levels:
            _draw_levels(axes, part, series, levels)
        else:
            _draw_band(axes, part, series)
        label_axes(axes, *(labels[::-1] if levels else labels))
    return canvas.finish(series.handles(markers=bool(levels)))
