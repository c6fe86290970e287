"""Direct and indirect effects at chosen values of the moderator."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from polarmed.checks import choice, number
from polarmed.engine.analysis import Analysis
from polarmed.errors import SpecError
from polarmed.frames.tidy import cross, labels, stat_columns, tidy
from polarmed.results.tables import row_labels
from polarmed.spec.effects import Setting, conditional_rows
from polarmed.spec.schemas import CONDITIONAL

PERCENTILES = (0.16, 0.5, 0.84)


def _label(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def conditional_effects(analysis: Analysis, at: Any) -> pl.DataFrame:
    model, sample = analysis.model, analysis.sample
    if not model.moderators:
        raise SpecError("conditional effects need a moderator. Pass moderator= to mediate.")
    wanted = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    if not wanted:
        raise SpecError("at is empty. Give one or more values of the moderator.")

    settings: list[Setting]
    levels: list[str | None]
    if model.moderator_levels:
        known = model.moderator_levels
        levels = (
            list(known) if at is None else [choice("at", _label(value), known) for value in wanted]
        )
        places = [known.index(level) for level in levels]
        settings = [(model.moderators[k - 1], ()) if k else None for k in places]
        values = centred = np.full((sample.n_groups, len(levels)), np.nan)
    else:
        if at is None:
            centred = sample.quantiles(model.moderators[0], PERCENTILES)
            values = np.where(sample.sizes[:, None] > 0, centred + sample.origin[:, None], np.nan)
        else:
            values = np.tile([number("at", value) for value in wanted], (sample.n_groups, 1))
            centred = values - sample.origin[:, None]
        settings = [(model.moderators[0], (k,)) for k in range(values.shape[1])]
        levels = [None] * len(settings)

    by_setting = [conditional_rows(model, setting) for setting in settings]
    rows = [row for same_effect in zip(*by_setting, strict=True) for row in same_effect]
    group, row = cross(sample.n_groups, len(rows))
    setting = row % len(settings)
    columns = {
        **row_labels(rows, row),
        "moderator": labels([analysis.plan.having("moderator")[0].name], row * 0),
        "at": values[group, setting],
        "level": labels(levels, setting),
        **stat_columns(analysis.infer(rows, centred)),
        "n": sample.sizes[group],
    }
    return tidy(sample.keys, group, CONDITIONAL, columns)
