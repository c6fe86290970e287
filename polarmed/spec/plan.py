"""A whole call, checked against the input's schema before any row is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from polarmed.checks import known_keys, nearest, show
from polarmed.errors import SpecError
from polarmed.spec.families import DETECTING, Census, Family, family_of
from polarmed.spec.formula import parse_formula
from polarmed.spec.leaks import refuse_leaks
from polarmed.spec.links import Link, choose_links, label, links_by_kind, resolve_covariates
from polarmed.spec.obstacles import check_natural
from polarmed.spec.options import OPTION_NAMES, Options, check_options
from polarmed.spec.schemas import CONDITIONAL, POWERS, RESULT_COLUMNS
from polarmed.spec.variables import ROLES, Variable, as_list, check_type, column, resolve

MAX_MEDIATORS = {"serial": 8, "parallel": 200}
MAX_MODERATORS = 4
MAX_CONTRASTS = 10_000
MAX_LEVELS = 200
ARGUMENTS = ("formula", *ROLES, "levels", *OPTION_NAMES)


@dataclass(frozen=True)
class Plan:
    variables: tuple[Variable, ...]  # in the order of ROLES
    options: Options
    levels: Mapping[str, tuple[str, ...]]  # those fixed by the caller
    moderated: Mapping[str, tuple[Link, ...]] = field(default_factory=dict)  # by moderator
    covariates_of: Mapping[str, tuple[str, ...]] | None = None  # None: all, in every equation
    families: Mapping[str, Family] | None = None  # by response; None until the input is seen

    def having(self, *roles: str) -> list[Variable]:
        return [variable for variable in self.variables if variable.role in roles]

    def expressions(self) -> list[pl.Expr]:
        """One expression per variable, named by its position."""
        sources = (variable.source for variable in self.variables)
        return [
            (column(source) if isinstance(source, str) else source).alias(str(position))
            for position, source in enumerate(sources)
        ]

    def without_expressions(self) -> "Plan":
        """For when the columns are read: an expression may hold a function that cannot pickle."""
        named = tuple(replace(variable, source=variable.name) for variable in self.variables)
        return replace(self, variables=named)

    def but(self, **options: Any) -> "Plan":
        return replace(self, options=replace(self.options, **options))

    def without_forced_bar(self) -> "Plan":
        """For work that follows or is part of a run: a bar only if it turns out to be long."""
        return self.but(progress=None) if self.options.progress else self

    def held(self) -> dict[str, float]:
        """The moderators' values that the caller fixed."""
        at = self.options.moderator_at
        if at is None or isinstance(at, Mapping):
            return dict(at or {})
        return dict.fromkeys(self.moderated, at)

    def asked_families(self) -> dict[str, str]:
        """One name stands for that of every outcome."""
        family = self.options.family
        if isinstance(family, str):
            return {variable.name: family for variable in self.having("y")}
        return dict(family or {})

    def needing_census(self) -> list[Variable]:
        """The responses whose family depends on their values, or must be checked against them."""
        detects, asked = self.options.estimator.name in DETECTING, self.asked_families()
        return [
            v
            for v in self.having("m", "y")
            if asked.get(v.name, "detect" if detects else "gaussian") != "gaussian"
            and "scale" not in v.transforms
        ]

    def with_families(self, census: Mapping[str, Census]) -> "Plan":
        """From a census of the whole input's complete rows, for each of `needing_census`."""
        asked = self.asked_families()
        families = {name: family_of(name, asked.get(name), seen) for name, seen in census.items()}
        return replace(self, families=families)

    def shape(self) -> dict[str, Any]:
        """What the roles and the options leave unsaid of the model, as plain data."""
        links = {name: list(map(label, links)) for name, links in self.moderated.items()}
        found = {
            "moderated": None if self.options.moderates else links,
            "covariates_of": {k: list(v) for k, v in (self.covariates_of or {}).items()},
            "scores": {v.name: list(v.scores) for v in self.variables if v.scores},
        }
        return {key: value for key, value in found.items() if value}

    def key_schema(self) -> dict[str, pl.DataType]:
        return {variable.name: variable.dtype for variable in self.having("by")}


def read_formula(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with a formula replaced by the roles and the model that it gives."""
    known_keys("an argument of mediate", arguments, ARGUMENTS)
    arguments = dict(arguments)
    text = arguments.pop("formula", None)
    if text is None:
        return arguments
    formula = parse_formula(text)
    for role in ("x", "m", "y", "covariates"):
        if isinstance(arguments.get(role), Mapping) and not getattr(formula, role):
            continue  # covariates by equation have no notation
        if arguments.get(role) is not None:
            raise SpecError(
                f"{role} is given beside a formula. Put it in the formula, or drop the formula."
            )
        arguments[role] = getattr(formula, role)
    if formula.model is not None:
        if arguments.get("model", "parallel") not in ("parallel", formula.model):
            raise SpecError(
                f"model={show(arguments['model'])} disagrees with the formula's "
                f"{formula.model} mediators. Leave model out."
            )
        arguments["model"] = formula.model
    return arguments


def columns_by_role(arguments: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The names, terms and expressions that a call gives for each role."""
    arguments = read_formula(arguments)
    found = {}
    for role in ROLES:
        given = arguments.get(role)
        if role == "covariates" and isinstance(given, Mapping):
            given = [item for items in given.values() for item in as_list(items)]
        elif role == "moderator" and isinstance(given, Mapping):
            given = list(given)
        found[role] = as_list(given)
    return found


def make_plan(schema: Mapping[str, pl.DataType], arguments: Mapping[str, Any]) -> Plan:
    arguments = read_formula(arguments)
    given = {role: arguments.pop(role, None) for role in ROLES}
    paths = given["moderator"] if isinstance(given["moderator"], Mapping) else None
    given["moderator"] = given["moderator"] if paths is None else list(paths)
    variables: list[Variable] = []
    for role in ROLES:
        if role == "covariates":
            covariates, covariates_of = resolve_covariates(given[role], variables, schema)
            variables += covariates
        else:
            variables += resolve(role, given[role], schema)
    levels = _check_levels(arguments.pop("levels", None), variables)
    variables = [
        replace(v, scores=levels.pop(v.name, ())) if v.role in ("m", "y") else v for v in variables
    ]
    for variable in variables:
        check_type(variable)
    plan = Plan(tuple(variables), check_options(**arguments), levels, {}, covariates_of)
    _check_roles(plan)
    refuse_leaks(variables, schema)
    plan = _with_moderated_links(plan, paths)
    check_combination(plan)
    return plan


def _with_moderated_links(plan: Plan, paths: Mapping[str, Any] | None) -> Plan:
    names = [variable.name for variable in plan.having("moderator")]
    if not names:
        return plan
    known = links_by_kind(plan.variables, plan.options.model == "serial")
    if paths is None:
        plan = plan.but(moderates=plan.options.moderates or ("a",))
        links = choose_links("moderates", plan.options.moderates, known)
        return replace(plan, moderated=dict.fromkeys(names, links))
    if plan.options.moderates is not None:
        raise SpecError("moderator is a dict that names the links already. Leave moderates out.")
    chosen = {name: choose_links(f"moderator[{name!r}]", paths[name], known) for name in names}
    return replace(plan, moderated=chosen)


def _check_levels(levels: Any, variables: Sequence[Variable]) -> dict[str, tuple[str, ...]]:
    if levels is None:
        return {}
    example = 'Give a dict such as {"arm": ["control", "low", "high"]}.'
    if not isinstance(levels, Mapping):
        raise SpecError(f"levels={show(levels)} is not a dict. {example}")
    categorical = [variable.name for variable in variables if variable.categorical]
    checked = {}
    for name, values in levels.items():
        if name not in categorical:
            raise SpecError(
                f"levels: {show(name)} is not a categorical term of the model."
                f"{nearest(name, categorical)} Those are {show(categorical)}."
            )
        labels = tuple(map(str, values)) if isinstance(values, list | tuple) else ()
        if not 0 < len(set(labels)) == len(labels) <= MAX_LEVELS:
            raise SpecError(
                f"levels: {show(values)} for {name!r} is not a list of 1 to {MAX_LEVELS} "
                f"distinct levels. {example}"
            )
        checked[name] = labels
    return checked


def _check_roles(plan: Plan) -> None:
    for role in ("x", "m", "y"):
        if not plan.having(role):
            raise SpecError(
                f"{role} is missing. Give x, m and y, or a formula like 'y ~ m(m1) + x'."
            )
    for role, most in (("moderator", MAX_MODERATORS), ("cluster", 1)):
        names = [variable.name for variable in plan.having(role)]
        if len(names) > most:
            raise SpecError(f"{role} has the columns {show(names)}. Give at most {most}.")
    taken = RESULT_COLUMNS.union(
        CONDITIONAL if plan.having("moderator") else (),
        POWERS if plan.options.estimator.name == "boxcox" else (),
    )
    several = len(plan.having("moderator")) > 1
    seen: dict[str, Variable] = {}
    for variable in plan.variables:
        earlier = seen.setdefault(variable.name, variable)
        if earlier is not variable and not (
            variable.role == "cluster" and earlier.role in ("x", "covariates", "moderator")
        ):
            raise SpecError(
                f"{variable.name!r} is used in {earlier.role} and again in {variable.role}. "
                "Use each column once, and name a derived one with .alias()."
            )
        if variable.role == "by" and variable.name in taken:
            raise SpecError(
                f"by={variable.name!r} has the name of a result column. "
                "Rename it, for example with "
                f'pl.col({variable.name!r}).alias("{variable.name}_key").'
            )
        if variable.role == "moderator" and several and variable.name in RESULT_COLUMNS:
            raise SpecError(
                f"moderator={variable.name!r} has the name of a result column, and conditional() "
                "gives each of several moderators a column. Rename it."
            )
    count, model = len(plan.having("m")), plan.options.model
    if count > MAX_MEDIATORS[model]:
        raise SpecError(
            f"m has {count} {model} mediators; the limit is {MAX_MEDIATORS[model]}. "
            "Use fewer, or screen them one at a time with unpivot and by."
        )


def check_contrasts(options: Options, exposures: int, mediators: int, outcomes: int) -> None:
    if options.contrast is None:
        return
    paths = 2**mediators - 1 if options.model == "serial" else mediators
    count = exposures * paths * (paths - 1) // 2 if paths > 1 else exposures * (exposures - 1) // 2
    count *= outcomes
    if count == 0:
        raise SpecError(
            f"contrast={options.contrast!r} needs two indirect effects, but the model has one "
            "per outcome. "
            "Add a mediator or an exposure, or leave contrast out."
        )
    if count > MAX_CONTRASTS:
        raise SpecError(
            f"contrast={options.contrast!r} asks for {count:,} contrasts; the limit is "
            f"{MAX_CONTRASTS:,}. Use fewer mediators, or take differences in result.replicates."
        )


def check_combination(plan: Plan) -> None:
    """Refuse options that have no meaning for these variables."""
    options = plan.options
    exposures, mediators = plan.having("x"), plan.having("m")
    moderator = next(iter(plan.having("moderator")), None)
    categorical = [variable.name for variable in exposures if variable.categorical]
    if not categorical:  # otherwise the number of exposures depends on the levels
        check_contrasts(options, len(exposures), len(mediators), len(plan.having("y")))
    if options.standardize == "full" and categorical:
        raise SpecError(
            f'standardize="full" has no meaning for the categorical exposure {categorical[0]!r}. '
            'Use standardize="partial".'
        )
    for role in ("by", "cluster"):
        if options.resamples is not None and plan.having(role):
            raise SpecError(f"resamples cannot be used with {role}. Use seed to fix the draws.")
    if plan.having("cluster") and options.model_errors:
        cause = 'std_errors="model"' if options.bootstraps else f"inference={options.inference!r}"
        raise SpecError(
            f"{cause} gives model standard errors, which ignore cluster. "
            'Use inference="percentile" or "bca", with bootstrap standard errors.'
        )
    chained = options.model == "serial" and len(mediators) > 1
    if options.inference == "product" and (chained or options.contrast or moderator):
        cause = "serial mediators" if chained else "contrast" if options.contrast else "moderator"
        raise SpecError(
            f'inference="product" covers a product of two coefficients, so not {cause}. '
            'Use inference="percentile", "sobel" or "aroian".'
        )
    for name in ("moderates", "moderator_at"):
        if moderator is None and getattr(options, name) is not None:
            raise SpecError(f"{name} is given without moderator. Name the moderating column.")
    if moderator and options.indirect == "difference":
        raise SpecError(
            'indirect="difference" has no meaning with moderator. Use indirect="product".'
        )
    _check_held_values(plan)
    _check_families(plan)
    _check_assumptions(plan)


def _check_assumptions(plan: Plan) -> None:
    options = plan.options
    if options.within and not plan.having("cluster"):
        raise SpecError("within=True needs cluster. Name the column of persons or clusters.")
    if options.within and plan.having("moderator"):
        raise SpecError(
            "within=True is not built with moderator. For one that is constant within clusters, "
            "pass it as by, and use compare()."
        )
    if not options.reliability:
        return
    mediators = [variable.name for variable in plan.having("m")]
    known_keys("a mediator, as reliability needs", options.reliability, mediators)
    obstacles = {
        "moderator": plan.having("moderator"),
        "standardize": options.standardize,
        'method="boxcox"': options.estimator.name == "boxcox",
        'std_errors="model"': options.std_errors == "model",
        f"inference={options.inference!r}": options.inference in ("sobel", "aroian", "product"),
    }
    for cause in (cause for cause, holds in obstacles.items() if holds):
        raise SpecError(f"reliability is not built with {cause}. Leave one of them out.")


def _check_families(plan: Plan) -> None:
    responses, asked = {v.name: v for v in plan.having("m", "y")}, plan.asked_families()
    known_keys("a mediator or an outcome, as family needs", asked, responses)
    for name, family in asked.items():
        if family != "gaussian" and "scale" in responses[name].transforms:
            raise SpecError(f"family: {name!r} is rescaled, so it is not {family!r}. Drop scale().")
    check_natural(plan.variables, plan.options, {k: Family(v) for k, v in asked.items()})
    exposures = plan.having("x")
    if plan.options.exposure_at and (len(exposures) > 1 or exposures[0].categorical):
        raise SpecError(
            "exposure_at needs one numeric exposure. A categorical one is compared with its "
            "reference level, which levels chooses."
        )


def _check_held_values(plan: Plan) -> None:
    moderators = {variable.name: variable for variable in plan.having("moderator")}
    if isinstance(plan.options.moderator_at, float) and len(moderators) > 1:
        raise SpecError(
            f"moderator_at={plan.options.moderator_at} could mean any of {list(moderators)}. "
            "Give a dict of names and values."
        )
    known_keys("a moderator, as moderator_at needs", plan.held(), moderators)
    for name in plan.held():
        if moderators[name].categorical or moderators[name].dtype == pl.Boolean:
            raise SpecError(
                f"moderator_at needs a numeric moderator, but {name!r} has levels. "
                "Choose its reference level with levels."
            )
