"""Slopes corrected for mediators' measurement error.

Regress each unreliable mediator k on the equation's other terms, with slopes γ_kj, and let λ_k be
its error variance over that regression's residual variance. The true slopes solve
β′_j = β_j + Σ_k c_kj λ_k β′_k, with c_kk = 1 and otherwise c_kj = -γ_kj. This is the errors-in-
variables estimate (S - D)⁻¹Sβ, written with regressions so that robust ones can serve.
"""

from functools import partial

import numpy as np

from polarmed.engine.derived.chain_rule import add_influence
from polarmed.engine.fitted import Fitted
from polarmed.kernels import codes
from polarmed.kernels.compile import Floats
from polarmed.kernels.records import Draws, Replicates
from polarmed.spec.derived import Corrected, FittedVariances, ResidualScales
from polarmed.spec.model import Model


def _slopes(block: Corrected, model: Model, parameters: Floats) -> Floats:
    """From (groups, parameters, sets) to (groups, sources, sets).

    The errors are taken out one mediator at a time, as in Gauss-Jordan elimination. A pivot that
    is not positive means that no true variance is left, and gives NaN.
    """
    scales = next(b for b in model.derived if isinstance(b, ResidualScales))
    explained = next(b for b in model.derived if isinstance(b, FittedVariances))
    later = model.equation_of(block.outcome)
    slopes = parameters[:, [later.parameter(c) for c in block.sources]]
    pulls = {}
    for e, reliability in block.unreliable:
        own = model.resampled[e]
        places = [own.start if c == own.outcome else own.parameter(c) for c in block.sources]
        pull, k = -parameters[:, places], block.sources.index(own.outcome)
        pull[:, k] = 1
        ratio = parameters[:, explained.of(e)] / parameters[:, scales.of(e)] ** 2
        pulls[k] = pull * ((1 - reliability) * (1 + ratio))[:, None]
    while pulls:
        k, pull = pulls.popitem()
        pivot = 1 - pull[:, k, None]
        pull /= np.where(pivot > 0, pivot, np.nan)
        for values in (slopes, *pulls.values()):
            values += pull * values[:, k, None]
    return slopes


def estimate(block: Corrected, fitted: Fitted) -> None:
    model = fitted.job.model
    slopes = _slopes(block, model, fitted.parameters[..., None])[..., 0]
    fitted.parameters[:, block.start : block.stop] = slopes
    fitted.fail(np.isnan(slopes[:, 0]), codes.LOW_RELIABILITY, block.outcome)


def replicate(block: Corrected, fitted: Fitted, draws: Draws, out: Replicates) -> None:
    drawn = out.parameters[..., draws.first : draws.last]
    drawn[:, block.start : block.stop] = _slopes(block, fitted.job.model, drawn)


def influence(block: Corrected, fitted: Fitted, out: Floats) -> None:
    model = fitted.job.model
    add_influence(block, partial(_slopes, block, model), model.corrected[0].start, fitted, out)


def judge(block: Corrected, fitted: Fitted, replicates: Replicates) -> None:
    """A replicate without a solution stands for an infinite slope.

    To leave out more than a small part of one tail would shorten the interval.
    """
    lacking = np.isnan(replicates.parameters[:, block.start]) & replicates.usable
    unbounded = lacking.mean(axis=1) > (1 - fitted.job.options.level) / 10
    fitted.fail(unbounded, codes.LOW_RELIABILITY, block.outcome)
