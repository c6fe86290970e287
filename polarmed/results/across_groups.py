"""Which groups differ, and which of their effects are real."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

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
from polarmed.results.analysis import Analysis
from polarmed.spec.checks import choice, nearest, show
from polarmed.spec.effects import Monomial, Row
from polarmed.spec.schemas import STATS, Schema

MAX_PAIRS = 20_000
_PATH: Schema = {"effect": pl.String(), "path": pl.String()}


def find_group(keys: pl.DataFrame, key: Any, argument: str) -> int:
    """The position of a key: a value, or for several columns a tuple or a dict."""
    if not keys.width:
        raise SpecError(f"{argument}={show(key)} needs groups, but this result has none. Use by=.")
    if isinstance(key, Mapping) and set(key) == set(keys.columns):
        key = [key[name] for name in keys.columns]
    wanted = tuple(key) if isinstance(key, list | tuple) else (key,)
    for position, row in enumerate(keys.iter_rows() if len(wanted) == keys.width else ()):
        if all(a == b or (a != a and b != b) for a, b in zip(row, wanted, strict=True)):  # NaN
            return position
    known = keys.to_series().to_list() if keys.width == 1 else keys.rows()
    raise SpecError(
        f"{argument}={show(key)} is not a group of {keys.columns}.{nearest(key, known[:5000])} "
        f"The groups are {show(known)}."
    )


def _require_groups(analysis: Analysis, method: str) -> None:
    sample = analysis.sample
    if not sample.keys.width or sample.n_groups < 2:
        raise SpecError(f"{method}() needs at least two groups. Pass by= to mediate.")
    if len(np.unique(sample.origin[analysis.ok])) > 1:
        warn(
            f"{method}() compares effects that hold at each group's own median of the moderator. "
            "Pass moderator_at= to mediate to compare them at one value."
        )
    if not np.isnan(analysis.outcome.powers).all():
        warn(f"{method}() compares effects on each group's own Box-Cox scale. Use another method.")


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
    _require_groups(analysis, "compare")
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
        raise SpecError(f"reference: group {describe_key(keys, base)} has no result. Choose another.")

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


def heterogeneity(analysis: Analysis) -> pl.DataFrame:
    _require_groups(analysis, "heterogeneity")
    found = pool(analysis.effect_stats[..., codes.ESTIMATE], analysis.effect_stats[..., codes.STD_ERROR])
    stats = np.full((len(analysis.effects), codes.N_STATS), np.nan)
    stats[:, codes.ESTIMATE], stats[:, codes.STD_ERROR] = found.pop("estimate"), found.pop("std_error")
    wald_test(stats, codes.ESTIMATE, analysis.options.level)
    schema = _PATH | {name: pl.Int64() if name in ("n_groups", "df") else pl.Float64() for name in found}
    schema |= {name: dtype for name, dtype in STATS.items() if name != "boot_mean"}
    row = np.arange(len(stats))
    columns = {**tables.row_labels(analysis.effects, row), **found, **stat_columns(stats)}
    return tidy(pl.DataFrame(), row, schema, columns)


def joint_p_values(analysis: Analysis) -> pl.DataFrame:
    """The indirect rows of `effects`, with the largest p-value along each one's path."""
    rows, p = analysis.effects, analysis.effect_stats[..., codes.P_VALUE]
    refuse_clash(analysis.sample.keys.columns, ["p_joint", "p_adjusted"])
    links = {row.path: r for r, row in enumerate(rows) if row.effect in ("a", "d", "b")}
    chains = [[links[link] for link in row.links] for row in rows if row.effect == "indirect"]
    joint = np.stack([p[:, chain].max(axis=1) for chain in chains], axis=1)
    indirect = tables.effects(analysis).filter(pl.col("effect") == "indirect")
    return indirect.hstack([pl.Series("p_joint", joint.ravel(), nan_to_null=True)])


def adjust(indirect: pl.DataFrame, method: str, on: str) -> pl.DataFrame:
    choice("method", method, ADJUSTMENTS)
    p = indirect.get_column(choice("on", on, ("p_joint", "p_value")))
    adjusted = adjust_p_values(p.to_numpy(), method)
    return indirect.hstack([pl.Series("p_adjusted", adjusted, nan_to_null=True)])
