"""Every reported quantity as a polynomial in the model's parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, product
from typing import NamedTuple

from polarmed.spec.model import INTERCEPT, Equation, Model, refuse_repeats
from polarmed.spec.options import Options

TESTED = ("indirect", "indirect_total", "contrast", "moderation_index")


class Monomial(NamedTuple):
    weight: float
    factors: tuple[int, ...]  # parameter j to multiply by, or ~j to divide by
    constants: tuple[int, ...] = ()  # numbers that differ by group, such as a moderator's value


Polynomial = tuple[Monomial, ...]
# The moderator columns that are away from their reference, and the constants they are set to.
Setting = Mapping[int, tuple[int, ...]]


@dataclass(frozen=True)
class Row:
    """A quantity: ``terms``, or, given ``minus``, the difference of the two's absolute values."""

    effect: str
    path: str
    terms: Polynomial
    exposure: str | None = None
    mediator: str | None = None
    minus: Polynomial = ()
    links: tuple[str, ...] = ()  # the paths of the single steps along it
    outcome: str | None = None  # where the path ends, or whose equation has the coefficient
    error_terms: Polynomial = ()  # what its model standard error is that of, if it is not tested

    @property
    def tested(self) -> bool:
        return self.effect in TESTED


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    return tuple(
        Monomial(a.weight * b.weight, a.factors + b.factors, a.constants + b.constants)
        for a in left
        for b in right
    )


def negated(terms: Polynomial) -> Polynomial:
    return times(terms, (Monomial(-1.0, ()),))


def single(parameter: int) -> Polynomial:
    return (Monomial(1.0, (parameter,)),)


def chains(model: Model) -> list[tuple[int, ...]]:
    """The sequences of mediators that carry an indirect effect, shorter ones first."""
    longest = len(model.mediators) if model.serial else 1
    return [
        chain for size in range(1, longest + 1) for chain in combinations(model.mediators, size)
    ]


class Paths:
    """Effects along paths, with the moderators at their references or at a setting."""

    def __init__(self, model: Model, setting: Setting | None = None) -> None:
        self.model = model
        self.setting = setting or {}
        self.equation_of = {equation.outcome: equation for equation in model.equations}

    def label(self, *path: int) -> str:
        return " -> ".join(self.model.names[c] for c in path)

    def scaling(self, source: int, target: int) -> Polynomial:
        scales = self.model.scales
        if scales is None:
            return (Monomial(1.0, ()),)
        factors = (scales.of(source),) if source in scales.columns else ()
        return (Monomial(1.0, (*factors, ~scales.of(target))),)

    def link(self, source: int, equation: Equation) -> Polynomial:
        terms = single(equation.parameter(source))
        for moderator, constants in self.setting.items():
            if (source, moderator) in equation.terms:
                terms += (Monomial(1.0, (equation.parameter(source, moderator),), constants),)
        return terms

    def along(self, *path: int) -> Polynomial:
        terms = self.scaling(path[0], path[-1])
        for source, target in pairwise(path):
            terms = times(terms, self.link(source, self.equation_of[target]))
        return terms

    def row(self, effect: str, *path: int) -> Row:
        terms = self.along(*path)
        mediators = [c for c in path if c in self.model.mediators]
        return Row(
            effect,
            self.label(*path),
            terms,
            self.model.names[path[0]] if path[0] in self.model.exposures else None,
            self.label(*mediators) or None,
            links=tuple(self.label(*pair) for pair in pairwise(path)),
            outcome=self.model.names[path[-1]],
            error_terms=() if self.model.scales else terms,
        )

    def of_exposure(self, x: int, y: int, difference: bool = False) -> tuple[list[Row], Row, Row]:
        """The indirect rows (their total last, if there are several), the direct and the total."""
        model = self.model
        indirect = [self.row("indirect", x, *chain, y) for chain in chains(model)]
        direct = self.row("direct", x, y)
        summed = tuple(term for row in indirect for term in row.terms)
        regression = next((e for e in model.totals if e.outcome == y), None)
        own = times(self.scaling(x, y), self.link(x, regression)) if regression else ()
        total = replace(
            direct,
            effect="total",
            terms=own if model.own_total else direct.terms + summed,
            error_terms=() if model.scales else own,
        )
        if len(indirect) > 1:
            indirect.append(replace(direct, effect="indirect_total", terms=summed))
        if difference:
            indirect[-1] = replace(indirect[-1], terms=own + negated(direct.terms))
        return indirect, direct, total


def _contrasts(rows: Sequence[Row], kind: str | None) -> Iterator[Row]:
    for left, right in combinations(rows if kind else (), 2):
        exposure = left.exposure if left.exposure == right.exposure else None
        mediator = left.mediator if left.mediator == right.mediator else None
        if kind == "absolute":
            path, terms, minus = f"|{left.path}| - |{right.path}|", left.terms, right.terms
        else:
            path, terms, minus = (
                f"({left.path}) - ({right.path})",
                left.terms + negated(right.terms),
                (),
            )
        yield Row("contrast", path, terms, exposure, mediator, minus, outcome=left.outcome)


def _index_terms(model: Model, path: tuple[int, ...], columns: tuple[int, ...]) -> Polynomial:
    """The change in a path's effect per unit of all these moderator columns together.

    On two links a numeric moderator makes the effect quadratic, and so has no index.
    """
    marked = Paths(model, {c: (c,) for c in columns}).along(*path)
    if any(term.constants.count(c) > 1 for term in marked for c in columns if c in model.centred):
        return ()
    return tuple(
        term._replace(constants=()) for term in marked if len({*term.constants}) == len(columns)
    )


def _moderation_indices(model: Model, x: int, y: int) -> Iterator[Row]:
    """Of each moderator with the others at their references, and then of each pair."""
    pairs = (product(w.columns, z.columns) for w, z in combinations(model.moderators, 2))
    sets = [*((c,) for c in model.moderator_columns), *(pair for some in pairs for pair in some)]
    named = len(model.moderators) > 1 or not model.centred
    for chain in chains(model) if sets else ():
        row = Paths(model).row("moderation_index", x, *chain, y)
        for columns in sets:
            if terms := _index_terms(model, (x, *chain, y), columns):
                suffix = f" | {':'.join(model.names[c] for c in columns)}" if named else ""
                yield replace(row, path=row.path + suffix, terms=terms)


def link_rows(model: Model) -> list[Row]:
    paths = Paths(model)
    between = combinations(model.mediators if model.serial else (), 2)
    return [
        *(paths.row("a", x, m) for x in model.exposures for m in model.mediators),
        *(paths.row("d", *pair) for pair in between),
        *(paths.row("b", m, y) for y in model.outcomes for m in model.mediators),
    ]


def _outcome_rows(model: Model, options: Options, y: int) -> list[Row]:
    rows, paths = [], Paths(model)
    for x in model.exposures:
        indirect, direct, total = paths.of_exposure(x, y, options.indirect == "difference")
        rows += indirect
        rows += _contrasts(indirect[:-1], options.contrast)
        rows += _moderation_indices(model, x, y)
        rows += [direct, total]
    if len(model.mediators) == 1:
        rows += _contrasts([row for row in rows if row.effect == "indirect"], options.contrast)
    return rows


def effect_rows(model: Model, options: Options) -> list[Row]:
    rows = link_rows(model) + [r for y in model.outcomes for r in _outcome_rows(model, options, y)]
    refuse_repeats([(row.effect, row.path) for row in rows], "effect")
    return rows


def conditional_rows(model: Model, setting: Setting) -> list[Row]:
    rows, paths = [], Paths(model, setting)
    for y, x in product(model.outcomes, model.exposures):
        indirect, direct, _ = paths.of_exposure(x, y)
        rows += [*indirect, direct]
    return rows


def coefficient_rows(model: Model) -> list[Row]:
    """One row per term, with its name as ``path``, in the order in which tables list them.

    Numeric moderators are fitted centred on their origins; these coefficients undo that.
    """
    order = (*model.mediators, *model.exposures, *model.moderator_columns, *model.covariates)
    place = {(c, -1): position for position, c in enumerate(order)} | {INTERCEPT: -1}
    products = len(order) - len(model.covariates) - 0.5  # just before the covariates
    rows = []
    for equation in model.equations:
        for term in sorted(equation.terms, key=lambda term: place.get(term, products)):
            terms = single(equation.parameter(*term))
            for w, origin in model.centred.items() if term[1] < 0 else ():
                slope = (w, -1) if term == INTERCEPT else (term[0], w)
                if slope in equation.terms:
                    terms += (Monomial(-1.0, (equation.parameter(*slope),), (origin,)),)
            outcome = model.names[equation.outcome]
            rows.append(
                Row("coefficient", model.term_name(term), terms, outcome=outcome, error_terms=terms)
            )
    return rows
