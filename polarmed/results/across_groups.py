"""Which groups differ, and which of their effects are real."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from polarmed.checks import choice, nearest, show
from polarmed.engine.analysis import Analysis
from polarmed.errors import SpecError, warn
from polarmed.frames.keys import describe_key
from polarmed.frames.tidy import cross, refuse_clash, stat_columns, tidy
from polarmed.inference.multiplicity import ADJUSTMENTS, adjust_p_values, pool
from polarmed.inference.normal_theory import wald_test
from polarmed.inference.polynomials import Compiled
from polarmed.kernels import codes
from polarmed.kernels.compile import Floats, Ints
from polarmed.kernels.intervals import TWO_SIDED, summarise
from polarmed.results import tables
from polarmed.spec.effects import Monomial, Row
from polarmed.spec.model import Model
from polarmed.spec.options import Options
from polarmed.spec.schemas import STATS, Schema

MAX_PAIRS = 20_000
_PATH: Schema = {"effect": pl.String(), "path": pl.String()}


def _same_key(key: Any, wanted: Any) -> bool:
    """Text stands for a key of any type, as on the command line; NaN is a key like any other."""
    return bool(key == wanted or str(key) == wanted or (key != key and wanted != wanted))


def find_group(keys: pl.DataFrame, key: Any, argument: str) -> int:
    """The position of a key: a value, or for several columns a tuple or a dict."""
    if not keys.width:
        raise SpecError(f"{argument}={show(key)} needs groups, but this result has none. Use by=.")
    if isinstance(key, Mapping) and set(key) == set(keys.columns):
        key = [key[name] for name in keys.columns]
    wanted = tuple(key) if isinstance(key, list | tuple) else (key,)
    for position, row in enumerate(keys.iter_rows() if len(wanted) == keys.width else ()):
        if all(map(_same_key, row, wanted)):
            return position
    known = keys.to_series().to_list() if keys.width == 1 else keys.rows()
    raise SpecError(
        f"{argument}={show(key)} is not a group of {keys.columns}.{nearest(key, known[:5000])} "
        f"The groups are {show(known)}."
    )


def why_incomparable(model: Model, options: Options) -> str | None:
    if model.moderators and not model.moderator_levels and options.moderator_at is None:
        return (
            "The groups' effects hold at their own medians of the moderator. "
            "Give moderator_at to compare them at one value."
        )
    if options.estimator.name == "boxcox":
        return (
            "The groups' effects are on their own Box-Cox scales. "
            "Use another method to compare them."
        )
    return None


def require_groups(analysis: Analysis, method: str) -> None:
    if analysis.sample.n_groups < 2:
        raise SpecError(f"{method}() needs at least two groups. Pass by= to mediate.")
    if reason := why_incomparable(analysis.model, analysis.options):
        warn(reason)


def _differences(analysis: Analysis, reference: int | None) -> Iterator[tuple[Ints, int, Floats]]:
    """Runs of groups, the one group they are compared with, and the replicates' differences."""
    if reference is None:
        values = np.concatenate([part for _, part in analysis.replicate_values()])
        for other in range(len(values) - 1):
            yield np.arange(other + 1, len(values)), other, values[other + 1 :] - values[other]
    else:
        ((_, base),) = analysis.take(np.array([reference])).replicate_values()
        for groups, values in analysis.replicate_values():
            others = groups != reference
            yield groups[others], reference, values[others] - base


def compare(analysis: Analysis, reference: Any) -> pl.DataFrame:
    require_groups(analysis, "compare")
    keys, rows = analysis.sample.keys, analysis.effects
    if not analysis.options.bootstraps:
        raise SpecError('compare() needs replicates. Call retest(inference="percentile") first.')
    base = None if reference is None else find_group(keys, reference, "reference")
    pairs = keys.height * (keys.height - 1) // 2
    if base is None and pairs > MAX_PAIRS:
        raise SpecError(
            f"compare() would test {pairs:,} pairs of groups; the limit is {MAX_PAIRS:,}. "
            "Give reference= to compare each group with one, or use heterogeneity()."
        )
    if base is not None and not analysis.ok[base]:
        raise SpecError(
            f"reference: group {describe_key(keys, base)} has no result. Choose another."
        )

    identity = Compiled([Row("contrast", "", (Monomial(1.0, (r,)),)) for r in range(len(rows))])
    estimates = analysis.effect_stats[..., codes.ESTIMATE]
    lefts, rights, parts = [], [], []
    for groups, other, differences in _differences(analysis, base):
        n = len(groups)
        stats = np.full((n, len(rows), codes.N_STATS), np.nan)
        stats[..., codes.ESTIMATE] = estimates[groups] - estimates[other]
        summarise(
            identity.for_groups(np.empty((n, 0))),
            identity.tested,
            np.ones(n, bool),
            differences,
            np.ones((n, differences.shape[2]), bool),
            analysis.options.level,
            TWO_SIDED,
            False,
            np.zeros((n, len(rows))),
            stats,
            np.zeros((n, len(rows)), bool),
            np.zeros(1, bool),
        )
        lefts.append(groups)
        rights.append(np.full(n, other))
        parts.append(stats)

    others = keys[np.concatenate(rights)]
    others.columns = [f"{name}_reference" for name in keys.columns]
    refuse_clash(keys.columns, others.columns)
    both = keys[np.concatenate(lefts)].hstack(others)
    pair, row = cross(both.height, len(rows))
    columns = {**tables.row_labels(rows, row), **stat_columns(np.concatenate(parts))}
    return tidy(both, pair, _PATH | STATS, columns)


def heterogeneity(effects: pl.DataFrame, rows: Sequence[Row], level: float) -> pl.DataFrame:
    """From an effects table that repeats ``rows`` for each group."""
    found = pool(
        *(
            effects[name].to_numpy().reshape(-1, len(rows))
            for name in ("estimate", "std_error", "n")
        )
    )
    stats = np.full((len(rows), codes.N_STATS), np.nan)
    stats[:, codes.ESTIMATE], stats[:, codes.STD_ERROR] = (
        found.pop("estimate"),
        found.pop("std_error"),
    )
    wald_test(stats, codes.ESTIMATE, level)
    schema = _PATH | {
        name: pl.Int64() if name in ("n_groups", "df") else pl.Float64() for name in found
    }
    schema |= {name: dtype for name, dtype in STATS.items() if name != "boot_mean"}
    schema |= {name: schema.pop(name) for name in ("estimate_by_n", "std_error_by_n")}  # last
    row = np.arange(len(rows))
    return tidy(
        pl.DataFrame(),
        row,
        schema,
        {**tables.row_labels(rows, row), **found, **stat_columns(stats)},
    )


def adjust(
    effects: pl.DataFrame, rows: Sequence[Row], method: str, on: str = "p_joint"
) -> pl.DataFrame:
    """From an effects table that repeats ``rows`` for each group."""
    choice("method", method, ADJUSTMENTS)
    choice("on", on, ("p_joint", "p_value"))
    refuse_clash(effects.columns, ["p_joint", "p_adjusted"])
    p = effects["p_value"].to_numpy().reshape(-1, len(rows))
    links = {row.path: r for r, row in enumerate(rows) if row.effect in ("a", "d", "b")}
    chains = [[links[link] for link in row.links] for row in rows if row.effect == "indirect"]
    joint = np.stack([p[:, chain].max(axis=1) for chain in chains], axis=1).ravel()
    indirect = effects.filter(effect="indirect").hstack(
        [pl.Series("p_joint", joint, nan_to_null=True)]
    )
    adjusted = adjust_p_values(indirect[on].to_numpy(), method)
    return indirect.hstack([pl.Series("p_adjusted", adjusted, nan_to_null=True)])
