"""The simple model as a Polars expression that gives one struct per group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from polarmed.checks import choice, known_keys, show
from polarmed.engine.analysis import analyse
from polarmed.errors import SpecError
from polarmed.kernels import codes
from polarmed.notes import count_notes
from polarmed.results.doubts import findings
from polarmed.results.messages import STATUS_NAMES, report_failures
from polarmed.spec.options import check_options
from polarmed.spec.plan import make_plan
from polarmed.spec.variables import column

_ROLES = ("y", "m", "x", "covariates", "cluster")
_OPTIONS = (
    *("method", "inference", "n_boot", "level", "alternative", "indirect", "standardize"),
    *("seed", "on_error", "n_threads", "family", "interaction", "exposure_at"),
    *("reliability", "within"),
)
_ESTIMATES = ("a", "b", "direct", "total", "indirect")
_TEST = {"conf_low": codes.CONF_LOW, "conf_high": codes.CONF_HIGH, "p_value": codes.P_VALUE}
_STRUCT = pl.Struct(
    {
        **dict.fromkeys((*_ESTIMATES, *_TEST), pl.Float64()),
        "n": pl.Int64(),
        "status": pl.String(),
        "notes": pl.String(),
    }
)
_SIMPLE_ONLY = (
    "The expression takes one exposure, mediator and outcome; for more, use df.mediate(by=...)."
)


def _expressions(role: str, given: Any) -> list[pl.Expr]:
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(item, str | pl.Expr) for item in items):
        raise SpecError(f"{role}={show(given)} is not a column. Give a name or an expression.")
    if role in ("x", "m") and len(items) != 1:
        raise SpecError(f"{role}={show(given)} is not one column. {_SIMPLE_ONLY}")
    return [column(item) if isinstance(item, str) else item for item in items]


def mediate_expression(y: pl.Expr, arguments: dict[str, Any]) -> pl.Expr:
    known_keys(
        "an argument of the mediate expression", arguments, (*_ROLES[1:], "levels", *_OPTIONS)
    )
    options = {"on_error": "ignore", "n_threads": 1, "progress": False, **arguments, "y": y}
    given = {role: _expressions(role, options.pop(role, None)) for role in _ROLES}
    given = {role: expressions for role, expressions in given.items() if expressions}
    choice("on_error", options["on_error"], ("ignore", "raise"))
    levels = options.pop("levels", None)
    options["seed"] = check_options(**options).seed  # drawn now, so that all groups share it

    def one_group(structs: Sequence[pl.Series]) -> pl.Series:
        fields = {role: values.struct.unnest() for role, values in zip(given, structs, strict=True)}
        schema = {name: dtype for frame in fields.values() for name, dtype in frame.schema.items()}
        roles = {role: frame.columns for role, frame in fields.items()}
        plan = make_plan(schema, {**roles, **options, "levels": levels})
        analysis = analyse(plan, [fields[v.role].get_column(v.name) for v in plan.variables])
        if len(analysis.model.path_columns) != 3:
            raise SpecError(
                f"The model has the columns {list(analysis.model.names)}. {_SIMPLE_ONLY}"
            )
        if options["on_error"] == "raise":
            report_failures(analysis)
        stats = dict(
            zip((row.effect for row in analysis.effects), analysis.effect_stats[0], strict=True)
        )
        numbers = {effect: stats[effect][codes.ESTIMATE] for effect in _ESTIMATES}
        numbers |= {name: stats["indirect"][at] for name, at in _TEST.items()}
        record = {
            name: None if np.isnan(value) else float(value) for name, value in numbers.items()
        }
        status = {
            "n": int(analysis.sample.sizes[0]),
            "status": STATUS_NAMES[analysis.outcome.status[0]],
            "notes": ", ".join(count_notes(findings(analysis))) or None,
        }
        return pl.Series([record | status], dtype=_STRUCT)

    structs = [pl.struct(expressions) for expressions in given.values()]
    return pl.map_batches(structs, one_group, return_dtype=_STRUCT, returns_scalar=True)
