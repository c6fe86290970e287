"""Every model as a list of regressions over numbered columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from polarmed.errors import SpecError
from polarmed.estimators import Estimator
from polarmed.spec.derived import Derived, Scales
from polarmed.spec.plan import Plan, check_contrasts
from polarmed.spec.variables import Variable

INTERCEPT_NAME = "(Intercept)"
INTERCEPT = (-1, -1)
Term = tuple[int, int]  # a column, and -1 or the column it is multiplied by


@dataclass(frozen=True)
class Equation:
    outcome: int
    terms: tuple[Term, ...]  # the intercept, the covariates, then the terms that effects need
    n_covariates: int
    start: int  # the place of its first coefficient among the parameters
    estimator: Estimator

    @property
    def stop(self) -> int:
        return self.start + len(self.terms)

    def parameter(self, first: int, second: int = -1) -> int:
        return self.start + self.terms.index((first, second))


@dataclass(frozen=True)
class Model:
    """The parameters are the resampled equations' terms, the derived ones, then any others."""

    names: tuple[str, ...]
    outcome: int
    mediators: tuple[int, ...]
    exposures: tuple[int, ...]
    moderators: tuple[int, ...]
    covariates: tuple[int, ...]
    moderator_levels: tuple[str, ...]  # empty for a numeric moderator
    serial: bool
    derived: tuple[Derived, ...]
    equations: tuple[Equation, ...]  # one per mediator, then the outcome's
    total: Equation | None  # y on the exposures and covariates
    own_total: bool  # whether `total` gives the total effect, rather than just its model error

    @property
    def resampled(self) -> tuple[Equation, ...]:
        return (*self.equations, self.total) if self.total and self.own_total else self.equations

    @property
    def unresampled(self) -> tuple[Equation, ...]:
        """Equations that serve model standard errors alone."""
        return (self.total,) if self.total and not self.own_total else ()

    @property
    def n_parameters(self) -> int:
        """Of a replicate."""
        return self.derived[-1].stop if self.derived else self.resampled[-1].stop

    @property
    def scales(self) -> Scales | None:
        return next((block for block in self.derived if isinstance(block, Scales)), None)

    @property
    def path_columns(self) -> tuple[int, ...]:
        return (self.outcome, *self.mediators, *self.exposures)

    def term_name(self, term: Term) -> str:
        return ":".join(self.names[c] for c in term if c >= 0) or INTERCEPT_NAME


def column_names(variable: Variable, levels: Mapping[str, Sequence[str]]) -> list[str]:
    """A categorical variable's indicators; one with a single level stays a constant column."""
    others = levels[variable.name][1:] if variable.categorical else ()
    return [f"{variable.name}[{level}]" for level in others] or [variable.name]


def build_model(plan: Plan, levels: Mapping[str, Sequence[str]]) -> Model:
    options = plan.options
    names: list[str] = []
    roles: dict[str, list[int]] = {"y": [], "m": [], "x": [], "moderator": [], "covariates": []}
    for variable in plan.having(*roles):
        for name in column_names(variable, levels):
            roles[variable.role].append(len(names))
            names.append(name)
    (y,), mediators, exposures, moderators, covariates = map(tuple, roles.values())
    check_contrasts(options, len(exposures), len(mediators))
    moderates = options.moderates or ()
    serial = options.model == "serial"

    scaled = (y, *mediators) if options.standardize else ()
    scaled += exposures if options.standardize == "full" else ()
    estimator = options.estimator
    equations: list[Equation] = []

    def add(outcome: int, predictors: Sequence[int], moderated: Sequence[int]) -> None:
        main = (*covariates, *(moderators if moderated else ()), *predictors)
        products = ((c, w) for c in moderated for w in moderators)
        terms = (INTERCEPT, *((c, -1) for c in main), *products)
        start = equations[-1].stop if equations else 0
        equations.append(Equation(outcome, terms, len(covariates), start, estimator))

    for position, mediator in enumerate(mediators):
        earlier = mediators[:position] if serial else ()
        add(mediator, exposures + earlier, exposures if "a" in moderates else ())
    moderated = (mediators if "b" in moderates else ()) + (
        exposures if "direct" in moderates else ()
    )
    add(y, exposures + mediators, moderated)

    kind = "own" if options.indirect == "difference" else options.estimator.total
    has_total = kind != "sum" and not moderators
    if has_total:
        add(y, exposures, ())
    total = equations.pop() if has_total else None
    start = (total if total and kind == "own" else equations[-1]).stop
    derived = (Scales(start, scaled, estimator.robust_scales),) if scaled else ()
    if total and kind != "own":
        total = replace(total, start=start + len(scaled))

    moderator_levels: Sequence[str] = ()
    for variable in plan.having("moderator"):
        if variable.categorical:
            moderator_levels = levels[variable.name]
        elif variable.dtype == pl.Boolean and not variable.transforms:
            moderator_levels = ("false", "true")
    model = Model(
        tuple(names),
        y,
        mediators,
        exposures,
        moderators,
        covariates,
        tuple(moderator_levels),
        serial,
        derived,
        tuple(equations),
        total,
        has_total and kind == "own",
    )
    terms = {(y, -1), *(term for equation in equations for term in equation.terms)}
    refuse_repeats([model.term_name(term) for term in terms], "term")
    return model


def refuse_repeats(labels: Sequence[object], what: str) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise SpecError(
                f"Two different {what}s would both be called {label!r}. Rename one of the columns."
            )
        seen.add(label)
