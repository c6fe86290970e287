"""The path diagram."""

from itertools import combinations, product
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from polarmed.plot._canvas import INK, MUTED, PLAIN, Canvas, panels, title_of, wrap
from polarmed.plot._path_layout import NAME_WIDTH, place_edges, place_nodes
from polarmed.plot._selection import Results, select
from polarmed.results.view import ResultView
from polarmed.summaries.summary import percent

_FILLS = {"exposure": "#e3eef6", "mediator": "#fdf0dd", "outcome": "#e8e8e8"}
_MARGIN = 0.15


def _frames(result: ResultView) -> dict[str, pl.DataFrame]:
    spec = result.spec
    ends = {
        "a": list(product(spec.exposures, spec.mediators)),
        "d": list(combinations(spec.mediators, 2)) if spec.model == "serial" else [],
        "b": [(mediator, spec.outcome) for mediator in spec.mediators],
        "direct": [(exposure, spec.outcome) for exposure in spec.exposures],
    }
    effects = result.effects["effect", "path", "estimate", "conf_low", "conf_high", "p_value"]
    rows = pl.concat(effects.filter(effect=effect) for effect in ends)
    sources, targets = zip(*(pair for pairs in ends.values() for pair in pairs), strict=True)
    nodes = place_nodes(spec)
    edges = rows.with_columns(
        source=pl.Series(sources),
        target=pl.Series(targets),
        moderated=pl.col("effect").is_in(list(spec.moderates)) if spec.moderates else False,
    )
    return {"nodes": nodes, "edges": edges.hstack(place_edges(nodes, sources, targets))}


def paths_data(results: Results, *, group: Any = None) -> dict[str, pl.DataFrame]:
    """The data of `paths`: the frames ``nodes`` and ``edges``, with positions in inches.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ serial_m(sleep, stress) + dose")
    >>> result.plot.paths_data()["edges"]["effect"].to_list()
    ['a', 'a', 'd', 'b', 'b', 'direct']
    """
    return select(results, group).stack_each(_frames)


def _extent(nodes: pl.DataFrame) -> tuple[Any, Any]:
    centres, half = nodes["x", "y"].to_numpy(), nodes["width", "height"].to_numpy() / 2 + _MARGIN
    return (centres - half).min(axis=0), (centres + half).max(axis=0)


def _draw(ax: Axes, nodes: pl.DataFrame, edges: pl.DataFrame, zoom: float) -> None:
    for name, role, x, y, width, height in nodes.drop("result", "group").iter_rows():
        corner = (x - width / 2, y - height / 2)
        ax.add_patch(
            FancyBboxPatch(
                corner,
                width,
                height,
                "round,pad=0,rounding_size=0.06",
                fc=_FILLS[role],
                ec=INK,
                lw=0.8,
                zorder=2,
            )
        )
        ax.text(
            x, y, wrap(name, NAME_WIDTH), ha="center", va="center", fontsize=9.5 * zoom, **PLAIN
        )
    for edge in edges.iter_rows(named=True):
        holds_zero = edge["conf_low"] is not None and edge["conf_low"] <= 0 <= edge["conf_high"]
        line: dict[str, Any] = {"color": MUTED, "ls": (0, (4, 3))} if holds_zero else {"color": INK}
        ends = (edge["x_start"], edge["y_start"]), (edge["x_end"], edge["y_end"])
        ax.add_patch(
            FancyArrowPatch(
                *ends, arrowstyle="->", mutation_scale=12 * zoom, shrinkA=0, shrinkB=1, lw=1, **line
            )
        )
        label = f"{edge['estimate']:.3g}".replace("-", "−") + "†" * edge["moderated"]
        box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        ax.text(
            edge["x_label"],
            edge["y_label"],
            label,
            ha="center",
            va="center",
            fontsize=9 * zoom,
            bbox=box,
            **PLAIN,
        )
    low, high = _extent(nodes)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)


def _overall(result: ResultView) -> str:
    """The indirect effect of a single exposure, for the title."""
    kind = "indirect_total" if len(result.spec.mediators) > 1 else "indirect"
    estimate, low, high = result.effects.filter(effect=kind)[
        "estimate", "conf_low", "conf_high"
    ].row(0)
    text = f"{'Total indirect' if kind != 'indirect' else 'Indirect'} effect {estimate:.3g}"
    return (
        ""
        if result.spec.exposures[1:]
        else text + ("" if low is None else f" [{low:.3g}, {high:.3g}]")
    )


def paths(results: Results, *, group: Any = None, ax: Axes | None = None) -> Figure:
    """Draw the model with the estimate of each path; a dashed path's interval holds zero.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
    >>> [text.get_text() for text in result.plot.paths().axes[0].texts][:3]
    ['dose', 'sleep', 'mood']
    """
    chosen = select(results, group)
    data = chosen.stack_each(_frames)
    nodes, edges = (panels(data[name], "result", "group") for name in ("nodes", "edges"))
    spec = chosen.parts[0][2].spec
    notes = [chosen.note, f"Dashed: the {percent(spec.level)} interval holds zero."]
    if spec.covariates:
        notes.append(f"Adjusted for {', '.join(spec.covariates)}.")
    if spec.moderator:
        at = (
            "its median or reference level"
            if spec.moderator_at is None
            else f"{spec.moderator_at:g}"
        )
        notes.append(f"† Moderated by {spec.moderator}, and shown at {at}.")
    several = len({label for label, _, _ in chosen.parts}) > 1
    titles = [
        title_of(label if several else None, name, _overall(result), width=46)
        for label, name, result in chosen.parts
    ]
    low, high = _extent(data["nodes"])
    size = high - low
    canvas = Canvas(
        titles,
        tuple(size + 0.2),
        ax,
        3 if size[0] < 5 else 2 if size[0] < 8 else 1,
        "\n".join(notes),
    )
    zoom = 1.0 if ax is None else min(1.3, *(np.array(ax.bbox.size) / canvas.figure.dpi / size))
    for axes, (label, name, _) in zip(canvas.axes, chosen.parts, strict=True):
        _draw(axes, nodes[label, name], edges[label, name], zoom)
    return canvas.finish()
