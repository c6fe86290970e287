"""A result in sentences: what to paste into a paper, and the type of mediation."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from polarmed.estimators import REGISTRY
from polarmed.results.view import ResultView
from polarmed.summaries.document import format_value
from polarmed.summaries.summary import TEST_NAMES, percent

_MOST_PATHS = 12


def _sign(row: dict[str, Any]) -> int | None:
    """The side of zero that the interval lies on, zero if it holds it, None without one."""
    if row["conf_low"] is None:
        return None
    return int(row["conf_low"] > 0) - int(row["conf_high"] < 0)


def mediation_type(indirect: dict[str, Any], direct: dict[str, Any]) -> str | None:
    """Zhao, Lynch and Chen's (2010) name for the pattern of the two effects."""
    through, beside = _sign(indirect), _sign(direct)
    if through is None or beside is None:
        return None
    if not through:
        return "direct-only nonmediation" if beside else "no-effect nonmediation"
    if not beside:
        return "indirect-only mediation"
    return "complementary mediation" if through == beside else "competitive mediation"


def _figures(row: dict[str, Any], level: float) -> str:
    text = f"{row['estimate']:.3g}"
    if row["conf_low"] is None:
        return text
    limits = f"[{row['conf_low']:.3g}, {row['conf_high']:.3g}]".replace("inf", "∞")
    p = "p < .001" if row["p_value"] < 0.001 else f"p = {row['p_value']:.3f}".replace("0.", ".")
    return f"{text}, {percent(level)} CI {limits}, {p}"


def method_sentence(result: ResultView) -> str:
    spec, group = result.spec, result.groups.row(0, named=True)
    test = TEST_NAMES[spec.inference]
    if spec.n_boot:
        test = (
            f"a {'fast-and-robust ' * (spec.method == 'mm')}{test} with "
            f"{group['n_boot']:,} replicates"
        )
        test += f" of whole {spec.cluster} clusters" if spec.cluster else ""
    elif spec.inference:
        test = f"the {test}"
    test += "" if spec.alternative == "two-sided" else ", one-sided"
    adjusted = f", adjusting for {', '.join(spec.covariates)}" if spec.covariates else ""
    return (
        f"We estimated the mediation model (n = {group['n']:,}) by "
        f"{REGISTRY[spec.method].title}{adjusted}, with {test}."
    )


def result_sentences(result: ResultView) -> Iterator[str]:
    """For a single group."""
    spec, effects = result.spec, result.effects
    kind = {"full": "standardised ", "partial": "partly standardised ", None: ""}[spec.standardize]
    where = " on the Box-Cox transformed scale" if spec.method == "boxcox" else ""
    if spec.moderator:
        held = result.held_at.iter_rows(named=True)
        where += " at " + " and ".join(
            f"{row['moderator']} = {row['level'] or format_value(row['at'])}" for row in held
        )
    for row in effects.filter(effect="indirect").head(_MOST_PATHS).iter_rows(named=True):
        direct = effects.filter(effect="direct", exposure=row["exposure"]).row(0, named=True)
        name = mediation_type(row, direct)
        yield (
            f"The {kind}indirect effect of {row['exposure']} on {spec.outcome} through "
            f"{row['mediator'].replace(' -> ', ' and then ')}{where} was "
            f"{_figures(row, spec.level)}; "
            f"the direct effect was {_figures(direct, spec.level)}."
            + (f" In the typology of Zhao, Lynch and Chen (2010), this is {name}." if name else "")
        )
    indices = effects.filter(pl.col("effect") == "moderation_index").head(_MOST_PATHS)
    for row in indices.iter_rows(named=True):
        yield f"The index of moderated mediation for {row['path']} was {_figures(row, spec.level)}."
