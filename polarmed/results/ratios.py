"""Natural effects on a binary or count outcome, as ratios."""

from dataclasses import replace

import numpy as np
import polars as pl

from polarmed.engine.analysis import Analysis
from polarmed.errors import SpecError
from polarmed.frames.tidy import cross, labels, stat_columns, tidy
from polarmed.results.tables import row_labels
from polarmed.spec.natural import block_rows
from polarmed.spec.rows import Row
from polarmed.spec.schemas import RATIOS

_MEASURES = {
    "binomial": {"odds_ratio": "logit", "risk_ratio": "log"},
    "poisson": {"rate_ratio": "log"},
}


def ratios(analysis: Analysis) -> pl.DataFrame:
    """They are tested as differences of logarithms, on the same resamples."""
    model, sample = analysis.model, analysis.sample
    rows: list[Row] = []
    measures: list[str] = []
    for block in model.natural:
        family = model.equation_of(block.outcome).estimator.family
        for measure, scale in _MEASURES.get(family, {}).items():
            rescaled = replace(block, start=model.n_parameters, scale=scale)
            model = model.deriving(rescaled)
            rows += block_rows(model, rescaled, None)
            measures += [measure] * (len(rows) - len(measures))
    if not rows:
        raise SpecError("ratios() needs a binary or count outcome. Give its family.")
    group, row = cross(sample.n_groups, len(rows))
    stats = stat_columns(analysis.under(model).infer(rows, sample.origin))
    with np.errstate(over="ignore"):
        columns = {name: np.exp(stats[name]) for name in ("estimate", "conf_low", "conf_high")}
    columns |= {"p_value": stats["p_value"], "n": sample.sizes[group]}
    described = {**row_labels(rows, row), "measure": labels(measures, row), **columns}
    return tidy(sample.keys, group, RATIOS, described, make_room=True)
