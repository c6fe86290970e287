"""One self-contained HTML page about a result."""

import base64
import io
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

import polars as pl

from polarmed import plot
from polarmed._version import __version__
from polarmed.errors import SpecError
from polarmed.estimators import REGISTRY, citations
from polarmed.files import atomically
from polarmed.plot._selection import group_labels
from polarmed.reports.diagnosis import diagnosis_sentences
from polarmed.results.view import ResultView
from polarmed.summaries import follow_ups, summary
from polarmed.summaries.document import Block, Heading, Line, printable
from polarmed.summaries.wording import method_sentence, result_sentences

_MOST_ROWS = 200
_MOST_GROUPS = 8  # described one by one, and compared in all pairs
_DPI = 130
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem } h3 { font-size: 1rem; margin: 1.4rem 0 .3rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: .4rem 0;
        font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; border-bottom: 1px solid #e4e4e4 }
td[style*=right] { white-space: nowrap }
blockquote { margin: 1rem 0; padding: .6rem 1rem; background: #f3f7fa;
             border-left: 3px solid #0173b2 }
figure { margin: 1.5rem 0; break-inside: avoid } img { max-width: 100% }
figcaption { color: #555; font-size: .85rem }
details { margin: .5rem 0 } summary { cursor: pointer; font-weight: 600 }
"""
_CAPTIONS = {
    "forest": "The indirect effect in each group.",
    "paths": "The path diagram.",
    "intervals": "Indirect and direct effects.",
    "density": "The distribution of each indirect effect, with its estimate and interval.",
    "conditional": "The effect along the moderator.",
    "weights": "Rows at or below each weight, against what normal errors would give.",
    "ellipse": "The first path, with rows shaded by weight and the 97.5% tolerance ellipse.",
}


def _text(tag: str, content: str) -> str:
    return f"<{tag}>{escape(printable(content))}</{tag}>"


def _html(blocks: Iterable[Block]) -> str:
    return "\n".join(block.html() for block in blocks)


def _figures(result: ResultView) -> Iterator[str]:
    for name, caption in _CAPTIONS.items():
        if name == "forest" and result.groups.height < 2:
            continue
        try:
            figure = getattr(plot, name)(result)
        except SpecError:  # the plot has no meaning for this result
            continue
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        image = f'<img src="{source}" width="{figure.get_figwidth() * 90:.0f}" alt="{caption}">'
        yield f"<figure>{image}{_text('figcaption', caption)}</figure>"


def _outlier_blocks(result: ResultView) -> Iterator[Block]:
    if REGISTRY[result.spec.method].flags_outliers:
        rows = result.weights.filter(pl.col("outlier"))
        yield Heading("Potential outliers")
        yield Line(
            f"{rows['row'].n_unique():,} rows have a weight below 0.1 / n. "
            "Rows count from 0 in the input."
        )
        titles = {
            "outcome": "Outcome",
            "row": "Row",
            "fitted": "Fitted",
            "residual": "Residual",
            "weight": "Weight",
        }
        yield from summary.first_rows(rows, titles, (), _MOST_ROWS)


def _one_group(result: ResultView, tag: str) -> Iterator[str]:
    yield _text(tag, "Result")
    yield _text("blockquote", " ".join([method_sentence(result), *result_sentences(result)]))
    yield _html(summary.effect_blocks(result))
    yield _text(tag, "Regressions")
    yield _html(summary.regression_blocks(result))
    yield _text(tag, "Diagnostics, and what to report")
    yield from (_text("p", sentence) for sentence in diagnosis_sentences(result))
    yield _html(_outlier_blocks(result))


def _across_groups(result: ResultView, reference: Any) -> Iterator[Block]:
    yield from summary.group_blocks(result, _MOST_ROWS)
    yield from follow_ups.adjusted_blocks(result, "bh", _MOST_ROWS)
    if reason := result.why_incomparable():
        yield Line(reason)
    elif result.groups.height > 1:
        yield from follow_ups.heterogeneity_blocks(result, _MOST_ROWS)
        if reference is not None or (result.spec.n_boot and result.groups.height <= _MOST_GROUPS):
            yield from follow_ups.comparison_blocks(result, reference, _MOST_ROWS)


def _many_groups(result: ResultView, reference: Any) -> Iterator[str]:
    yield _text("h2", "Groups")
    yield _html(_across_groups(result, reference))
    ok = (result.groups["status"] == "ok").arg_true()
    yield _text(
        "h2",
        "Each group"
        if len(ok) <= _MOST_GROUPS
        else f"The first {_MOST_GROUPS} of {len(ok):,} groups",
    )
    for position in ok[:_MOST_GROUPS]:
        one = result.take([position])
        yield f"<details>{_text('summary', str(group_labels(one)[0]))}"
        yield _html(summary.model_lines(one))
        yield from _one_group(one, "h3")
        yield "</details>"


def _sections(result: ResultView, reference: Any) -> Iterator[str]:
    spec = result.spec
    yield _text("h1", summary.title(spec))
    yield _html([*summary.model_lines(result), summary.test_line(result)])
    yield from (
        _one_group(result, "h2") if summary.is_single(result) else _many_groups(result, reference)
    )
    yield _text("h2", "Plots")
    yield from _figures(result)
    yield _text("h2", "Methods and references")
    settings = ", ".join(f"{name} = {value}" for name, value in vars(spec.settings).items())
    yield _text(
        "p",
        f"polarmed {__version__}; seed {spec.seed}; "
        f"method {spec.method}{f' ({settings})' * bool(settings)}.",
    )
    sobel = [citations.SOBEL] if spec.inference in ("sobel", "aroian") else []
    works = sorted([*REGISTRY[spec.method].citations, *sobel, citations.TYPOLOGY])
    yield f"<ul>{''.join(_text('li', work) for work in works)}</ul>"


def write_report(result: ResultView, path: Path, reference: Any) -> Path:
    if reference is not None:
        result.group(reference)  # refuses a wrong key before any work
    page = "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _text("title", f"Mediation analysis of {result.spec.outcome}"),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            *_sections(result, reference),
            "</body>\n</html>\n",
        ]
    )
    with atomically(path, path.parent) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path
