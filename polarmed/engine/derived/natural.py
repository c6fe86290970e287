"""Natural effects, from the coefficients and the rows' covariates."""

from functools import partial

import numpy as np

from polarmed.engine.derived.chain_rule import add_influence
from polarmed.engine.fitted import Fitted
from polarmed.estimators.guard import far_rows
from polarmed.kernels import codes, natural
from polarmed.kernels.compile import Flags, Floats
from polarmed.kernels.natural import Population, Structure, natural_effects
from polarmed.kernels.records import Draws, Replicates
from polarmed.spec.derived import NaturalEffects, ResidualScales
from polarmed.spec.model import INTERCEPT, Equation, Model, Term

_LINKS = {"gaussian": natural.IDENTITY, "binomial": natural.LOGIT, "poisson": natural.LOG}
_EXPLODING = 15.0  # the replicates' root mean square over their median distance; 1.5 if normal
_SCALES = {"difference": natural.IDENTITY, "logit": natural.LOGIT, "log": natural.LOG}


def _place(equation: Equation, term: Term) -> int:
    return equation.parameter(*term) if term in equation.terms else -1


def _structure(block: NaturalEffects, model: Model) -> Structure:
    x, outcome = block.exposure, model.equation_of(block.outcome)
    mediators = model.equations[: block.n_mediators]
    terms = (INTERCEPT, (x, -1), *((c, -1) for c in block.background))
    scales = next((b for b in model.derived if isinstance(b, ResidualScales)), None)
    return Structure(
        np.array([[_place(e, term) for term in terms] for e in (*mediators, outcome)]),
        np.array(
            [
                (_place(outcome, (m, -1)), _place(outcome, (m, x)), scales.of(j) if scales else -1)
                for j, m in enumerate(model.mediators)
            ]
        ),
        np.array([not equation.estimator.identity_link for equation in mediators]),
        _LINKS[outcome.estimator.family],
        _SCALES[block.scale],
        block.start,
    )


def _kept(block: NaturalEffects, fitted: Fitted) -> Flags:
    """A far row that a fit rejected must not come back through the average."""
    rejected = np.any([each.weight == 0 for each in fitted.equations], axis=0)
    if block.background and rejected.any():
        return ~(rejected & far_rows(fitted.columns, np.array(block.background)))
    return np.ones(len(rejected), bool)


def _correlation(block: NaturalEffects, fitted: Fitted) -> Floats:
    """Of the mediators' errors, over the rows that both fits accept. Resamples share it."""
    count = block.n_mediators
    out = np.tile(np.eye(count), (len(fitted.alive), 1, 1))
    linear = fitted.job.model.equation_of(block.outcome).estimator.identity_link
    for j, k in () if linear else zip(*np.tril_indices(count, -1), strict=True):
        first, second = fitted.equations[j], fitted.equations[k]
        both = (first.weight > 0) & (second.weight > 0)
        u, v = first.residual * both, second.residual * both
        out[:, j, k] = out[:, k, j] = fitted.sums(u * v) / np.sqrt(
            fitted.sums(u * u) * fitted.sums(v * v)
        )
    return out


def _population(block: NaturalEffects, fitted: Fitted) -> Population:
    sample, model = fitted.job.sample, fitted.job.model
    return Population(
        np.ascontiguousarray(sample.data[list(block.background), fitted.rows]),
        fitted.block.offsets,
        _kept(block, fitted),
        sample.exposure_at[fitted.groups, model.exposures.index(block.exposure)].copy(),
        _correlation(block, fitted),
    )


def on_all_rows(
    block: NaturalEffects, model: Model, people: Population, alive: Flags, parameters: Floats
) -> Floats:
    """The effects (groups, effects, sets) for each set of (groups, parameters, sets)."""
    parameters = parameters.copy()
    none, keys = np.empty(0, np.int32), np.zeros(len(alive), np.uint64)
    units, sets = np.diff(people.offsets), parameters.shape[2]
    draws = Draws(alive, keys, none.reshape(0, 0), none, units, 0, sets, np.zeros(1, bool))
    natural_effects(_structure(block, model), people, draws, False, parameters)
    return parameters[:, block.start : block.stop]


def estimate(block: NaturalEffects, fitted: Fitted) -> None:
    model, people = fitted.job.model, _population(block, fitted)
    effects = on_all_rows(block, model, people, fitted.alive, fitted.parameters[..., None])
    fitted.parameters[:, block.start : block.stop] = effects[..., 0]


def replicate(block: NaturalEffects, fitted: Fitted, draws: Draws, out: Replicates) -> None:
    structure = _structure(block, fitted.job.model)
    natural_effects(structure, _population(block, fitted), draws, True, out.parameters)


def influence(block: NaturalEffects, fitted: Fitted, out: Floats) -> None:
    """Through the parameters alone: a row's part in the average is far less."""
    model = fitted.job.model
    function = partial(on_all_rows, block, model, _population(block, fitted), fitted.alive)
    add_influence(block, function, model.natural[0].start, fitted, out)


def judge(block: NaturalEffects, fitted: Fitted, replicates: Replicates) -> None:
    """A mean on the log link has no bound, and a few replicates can swamp all the others."""
    model = fitted.job.model
    if _LINKS[model.equation_of(block.outcome).estimator.family] != natural.LOG:
        return
    values = replicates.parameters[:, block.start : block.start + natural.THROUGH_EACH]
    distance = np.abs(values - fitted.parameters[:, block.start :][:, : values.shape[1], None])
    distance = np.where(replicates.usable[:, None], distance, 0)
    spread = np.sqrt(np.mean(distance**2, axis=2))
    exploding = ~(spread <= _EXPLODING * np.median(distance, axis=2)).all(axis=1)
    fitted.fail(exploding, codes.EXPLODING_BOOTSTRAP, block.outcome)
