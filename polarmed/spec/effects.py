"""Every reported quantity as a polynomial in the model's parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import NamedTuple

from polarmed.spec.model import INTERCEPT, Equation, Model, refuse_repeats
from polarmed.spec.options import Options

TESTED = ("indirect", "indirect_total", "contrast", "moderation_index")


class Monomial(NamedTuple):
    weight: float
    factors: tuple[int, ...]  # parameter j to multiply by, or ~j to divide by
    constants: tuple[int, ...] = ()  # numbers that differ by group, such as a moderator's value


Polynomial = tuple[Monomial, ...]
Setting = tuple[int, tuple[int, ...]] | None  # a moderator column, and the constants it is set to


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
    outcome: str | None = None  # of a coefficient's equation
    error_terms: Polynomial = ()  # what its model standard error is that of, if it is not tested

    @property
    def tested(self) -> bool:
        return self.effect in TESTED


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    return tuple(
        Monomial(a.weight * b.weight, a.factors + b.factors, a.constants + b.constants)
        for a in left
        for b in right
    )


def _negated(terms: Polynomial) -> Polynomial:
    return _times(terms, (Monomial(-1.0, ()),))


def _single(parameter: int) -> Polynomial:
    return (Monomial(1.0, (parameter,)),)


def chains(model: Model) -> list[tuple[int, ...]]:
    """The sequences of mediators that carry an indirect effect, shorter ones first."""
    longest = len(model.mediators) if model.serial else 1
    return [
        chain for size in range(1, longest + 1) for chain in combinations(model.mediators, size)
    ]


class _Paths:
    """Effects along paths, with the moderator at its reference or at a setting."""

    def __init__(self, model: Model, setting: Setting = None) -> None:
        self.model = model
        self.setting = setting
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
        terms = _single(equation.parameter(source))
        if self.setting is not None and (source, self.setting[0]) in equation.terms:
            moderator, constants = self.setting
            terms += (Monomial(1.0, (equation.parameter(source, moderator),), constants),)
        return terms

    def along(self, *path: int) -> Polynomial:
        terms = self.scaling(path[0], path[-1])
        for source, target in pairwise(path):
            terms = _times(terms, self.link(source, self.equation_of[target]))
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
            error_terms=() if self.model.scales else terms,
        )

    def of_exposure(self, x: int, difference: bool) -> tuple[list[Row], Row, Row]:
        """The indirect rows (their total last, if there are several), the direct and the total."""
        model, y = self.model, self.model.outcome
        indirect = [self.row("indirect", x, *chain, y) for chain in chains(model)]
        direct = self.row("direct", x, y)
        summed = tuple(term for row in indirect for term in row.terms)
        own = _times(self.scaling(x, y), self.link(x, model.total)) if model.total else ()
        total = replace(
            direct,
            effect="total",
            terms=own if model.own_total else direct.terms + summed,
            error_terms=() if model.scales else own,
        )
        if len(indirect) > 1:
            indirect.append(replace(direct, effect="indirect_total", terms=summed))
        if difference:
            indirect[-1] = replace(indirect[-1], terms=own + _negated(direct.terms))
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
                left.terms + _negated(right.terms),
                (),
            )
        yield Row("contrast", path, terms, exposure, mediator, minus)


def _moderation_indices(model: Model, options: Options, x: int) -> Iterator[Row]:
    """The change in each indirect effect per unit of the moderator, or from its reference level.

    With both links moderated it is quadratic in a numeric moderator, and so has no index.
    """
    links = {"a", "b"} & set(options.moderates or ())
    if not links or (len(links) == 2 and not model.moderator_levels):
        return
    for chain in chains(model):
        for moderator in model.moderators:
            row = _Paths(model, (moderator, ())).row("moderation_index", x, *chain, model.outcome)
            suffix = f" | {model.names[moderator]}" if model.moderator_levels else ""
            yield replace(row, path=row.path + suffix, terms=row.terms[1:])


def effect_rows(model: Model, options: Options) -> list[Row]:
    paths = _Paths(model)
    rows = [paths.row("a", x, m) for x in model.exposures for m in model.mediators]
    rows += [
        paths.row("d", *pair) for pair in combinations(model.mediators if model.serial else (), 2)
    ]
    rows += [paths.row("b", m, model.outcome) for m in model.mediators]
    for x in model.exposures:
        indirect, direct, total = paths.of_exposure(x, options.indirect == "difference")
        rows += indirect
        rows += _contrasts(indirect[:-1], options.contrast)
        rows += _moderation_indices(model, options, x)
        rows += [direct, total]
    if len(model.mediators) == 1:
        rows += list(
            _contrasts([row for row in rows if row.effect == "indirect"], options.contrast)
        )
    refuse_repeats([(row.effect, row.path) for row in rows], "effect")
    return rows


def conditional_rows(model: Model, setting: Setting) -> list[Row]:
    rows = []
    for x in model.exposures:
        indirect, direct, _ = _Paths(model, setting).of_exposure(x, difference=False)
        rows += [*indirect, direct]
    return rows


def coefficient_rows(model: Model) -> list[Row]:
    """One row per term, with its name as ``path``, in the order in which tables list them.

    A numeric moderator is fitted centred on constant 0; these coefficients undo that.
    """
    order = (*model.mediators, *model.exposures, *model.moderators, *model.covariates)
    place = {(c, -1): position for position, c in enumerate(order)} | {INTERCEPT: -1}
    products = len(order) - len(model.covariates) - 0.5  # just before the covariates
    rows = []
    for equation in model.equations:
        for term in sorted(equation.terms, key=lambda term: place.get(term, products)):
            terms = _single(equation.parameter(*term))
            if model.moderators and not model.moderator_levels and term[1] < 0:
                slope = (
                    (model.moderators[0], -1)
                    if term == INTERCEPT
                    else (term[0], model.moderators[0])
                )
                if slope in equation.terms:
                    terms += (Monomial(-1.0, (equation.parameter(*slope),), (0,)),)
            outcome = model.names[equation.outcome]
            rows.append(
                Row("coefficient", model.term_name(term), terms, outcome=outcome, error_terms=terms)
            )
    return rows
