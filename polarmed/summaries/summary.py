"""The summary of a result: each regression and its potential outliers, then the effects."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from polarmed.estimators import REGISTRY
from polarmed.frames.keys import describe_key
from polarmed.results.description import Spec
from polarmed.results.messages import describe_counts
from polarmed.results.view import ResultView
from polarmed.spec.effects import TESTED
from polarmed.summaries.document import Block, Heading, Line, Table, format_value

STAT_TITLES = {
    "estimate": "Estimate",
    "boot_mean": "Boot mean",
    "std_error": "Std. error",
    "statistic": "Statistic",
    "conf_low": "Lower",
    "conf_high": "Upper",
    "p_value": "p-value",
}
TEST_NAMES = {
    "percentile": "percentile bootstrap",
    "bca": "BCa bootstrap",
    "sobel": "Sobel test",
    "aroian": "Aroian test",
    "product": "product-distribution test",
    None: "no test of indirect effects",
}
SHORT_TITLES = {
    name: STAT_TITLES[name] for name in ("estimate", "conf_low", "conf_high", "p_value")
}
_SECTIONS = {
    "Total effect": ("total",),
    "Direct effect": ("direct",),
    "Indirect effect": ("indirect", "indirect_total"),
    "Contrasts of indirect effects": ("contrast",),
    "Index of moderated mediation": ("moderation_index",),
}
_LISTED_OUTLIERS = 30


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def title(spec: Spec) -> str:
    return f"Mediation analysis by {REGISTRY[spec.method].title}, {TEST_NAMES[spec.inference]}"


def status_counts(groups: pl.DataFrame) -> dict[str, int]:
    return dict(groups["status"].value_counts().iter_rows())


def first_rows(
    frame: pl.DataFrame, titles: dict[str, str], keys: tuple[str, ...], limit: int
) -> Iterator[Block]:
    if frame.height:
        yield Table.of(frame.head(limit), titles, keys)
    if frame.height > limit:
        yield Line(f"... and {frame.height - limit:,} more rows")


def _sample_line(result: ResultView) -> Line:
    groups = result.groups
    line = (
        f"Rows: {groups['n'].sum():,} used, {groups['n_dropped'].sum():,} dropped "
        "for missing values"
    )
    if result.spec.by and groups.height == 1:
        line += f"; group {describe_key(groups[:, : len(result.spec.by)], 0)}"
    elif result.spec.by:
        line += f"; groups by {', '.join(result.spec.by)}: {describe_counts(status_counts(groups))}"
    return Line(line)


def _scale_lines(result: ResultView) -> Iterator[Block]:
    """What a reader must know to interpret the numbers."""
    spec = result.spec
    if spec.method == "boxcox":
        yield Line("Effects are on the Box-Cox transformed scale, not in the data's units.")
    if spec.standardize:
        scales = "robust scales" if REGISTRY[spec.method].robust_scales else "standard deviations"
        extent = "fully" if spec.standardize == "full" else "partly"
        yield Line(f"Effects are {extent} standardised by {scales}; coefficients are not.")
    if spec.indirect == "difference":
        yield Line("The overall indirect effect is the total effect minus the direct one.")
    if spec.moderator and result.groups.height > 1:
        fixed = format_value(spec.moderator_at)
        where = f"= {fixed}" if fixed else "at each group's median, or at its reference level"
        yield Line(f"Effects hold with {spec.moderator} {where}.")
    if result.groups.height == 1 and result.groups["message"][0]:
        yield Line(result.groups["message"][0])


def model_lines(result: ResultView) -> Iterator[Block]:
    spec = result.spec
    shape = f" ({spec.model})" if len(spec.mediators) > 1 else ""
    roles = {
        "x": ", ".join(spec.exposures),
        "m": ", ".join(spec.mediators) + shape,
        "y": spec.outcome,
        "Covariates": ", ".join(spec.covariates),
        "Moderator": spec.moderator and f"{spec.moderator} (of {', '.join(spec.moderates)})",
        "Clusters": spec.cluster,
    }
    yield from (Line(f"{role}: {names}") for role, names in roles.items() if names)
    yield _sample_line(result)
    yield from _scale_lines(result)


def test_line(result: ResultView) -> Line:
    spec = result.spec
    line = f"Confidence level: {percent(spec.level)}"
    if spec.alternative != "two-sided":
        line += f", one-sided ({spec.alternative}) for indirect effects"
    if spec.n_boot:
        usable = result.groups["n_boot"][0] if result.groups.height == 1 else spec.n_boot
        line += f"; bootstrap replicates: {spec.n_boot:,}"
        line += f" ({usable:,} usable)" if usable < spec.n_boot else ""
        line += "; resamples given by the caller" if spec.own_resamples else f"; seed: {spec.seed}"
    return Line(f"{line}; other standard errors: {spec.std_errors}")


def _fit_lines(fit: dict[str, Any], method: str) -> Iterator[Block]:
    shown = {name: format_value(value) for name, value in fit.items()}
    robust = "Robust " if method == "mm" else ""
    yield Line(
        f"{robust}residual scale".capitalize()
        + f": {shown['scale']} on {shown['df_residual']} degrees of freedom"
    )
    if shown["r_squared"]:
        yield Line(f"{robust}R-squared: {shown['r_squared']}, adjusted: {shown['adj_r_squared']}")
    if shown["f_statistic"]:
        terms = fit["n"] - fit["df_residual"] - 1
        df = f"{terms} and {'Inf' if robust else fit['df_residual']}"
        line = (
            f"{robust}F-statistic: {shown['f_statistic']} on {df} DF, p-value: {shown['f_p_value']}"
        )
        yield Line(
            line
            + (f" (robmed prints {shown['f_statistic_robmed']})" if robust and terms > 1 else "")
        )
    if method == "huber":
        yield Line(f"Tuning constant: {shown['tuning']}")
    if shown["distribution"]:
        yield Line(f"Errors: {shown['distribution']}, log-likelihood: {fit['log_likelihood']:.2f}")


def _outlier_line(result: ResultView, outcome: str) -> Line:
    rows = result.weights.filter(pl.col("outlier") & (pl.col("outcome") == outcome))["row"]
    listed = ", ".join(map(str, rows.head(_LISTED_OUTLIERS)))
    more = f" and {len(rows) - _LISTED_OUTLIERS:,} more" if len(rows) > _LISTED_OUTLIERS else ""
    return Line(f"Potential outliers (rows, counted from 0): {listed or 'none'}{more}")


def regression_blocks(result: ResultView) -> Iterator[Block]:
    method = result.spec.method
    if method == "boxcox":
        yield Heading("Box-Cox powers")
        yield Table.of(result.powers, {"term": "", "power": "Power", "gamma": "Gamma"})
    for fit in result.equations.iter_rows(named=True):
        yield Heading(f"Outcome: {fit['outcome']}")
        terms = result.coefficients.filter(pl.col("outcome") == fit["outcome"])
        yield Table.of(terms, {"term": ""} | STAT_TITLES)
        yield from _fit_lines(fit, method)
        if REGISTRY[method].flags_outliers:
            yield _outlier_line(result, fit["outcome"])


def effect_blocks(result: ResultView, limit: int = 200) -> Iterator[Block]:
    summed = (
        pl.when(effect="indirect_total").then(pl.col("path") + " (all paths)").otherwise("path")
    )
    effects = result.effects.with_columns(path=summed)
    for heading, kinds in _SECTIONS.items():
        rows = effects.filter(pl.col("effect").is_in(kinds))
        if rows.height:
            yield Heading(heading)
            yield from first_rows(rows, {"path": ""} | STAT_TITLES, (), limit)
    if result.spec.moderator:
        yield from conditional_blocks(result, None, limit)


def conditional_blocks(result: ResultView, at: Any, limit: int) -> Iterator[Block]:
    yield Heading(f"Conditional effects, by {result.spec.moderator}")
    titles = {"effect": "", "path": "", "at": "At", "level": "At"} | STAT_TITLES
    yield from first_rows(result.conditional(at), titles, result.spec.by, limit)


def group_blocks(result: ResultView, limit: int) -> Iterator[Block]:
    by = result.spec.by
    yield Heading("Indirect effects by group")
    tested = result.effects.filter(pl.col("effect").is_in(TESTED))
    kind = {"effect": "Effect"} if tested["effect"].n_unique() > 1 else {}
    yield from first_rows(tested, kind | {"path": "Path"} | STAT_TITLES | {"n": "n"}, by, limit)
    failed = result.groups.filter(pl.col("status") != "ok")
    if failed.height:
        yield Heading("Groups without a result")
        yield from first_rows(
            failed, {"n": "n", "status": "Status", "message": "Message"}, by, limit
        )


def is_single(result: ResultView) -> bool:
    return result.groups["status"].to_list() == ["ok"]


def summary_blocks(result: ResultView, limit: int = 40) -> Iterator[Block]:
    yield Heading(title(result.spec))
    yield from model_lines(result)
    if is_single(result):
        yield from regression_blocks(result)
        yield from effect_blocks(result)
    else:
        yield from group_blocks(result, limit)
    yield Line("")
    yield test_line(result)


def brief_blocks(result: ResultView) -> Iterator[Block]:
    spec = result.spec
    yield Line(f"{title(spec)}, {percent(spec.level)} limits")
    yield _sample_line(result)
    yield from _scale_lines(result)
    shown = TESTED if spec.by else (*TESTED, "direct", "total")
    effects = result.effects.filter(pl.col("effect").is_in(shown))
    yield from first_rows(effects, {"effect": "Effect", "path": "Path"} | SHORT_TITLES, spec.by, 8)
