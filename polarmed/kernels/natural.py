"""Natural effects: averages over the rows of what the equations predict at two exposures.

With Q(t, s) the mean outcome at exposure t, and the mediators as they would be at exposure s, the
effects are differences of Q (Imai, Keele and Tingley 2010). The mediators' errors are integrated
out, so nothing here is random but the resample.
"""

import math
from typing import NamedTuple

import numpy as np

from polarmed.kernels.algebra import add_multiple, dot, weighted_dot
from polarmed.kernels.compile import Counts, Flags, Floats, Ints, helper, kernel, leaf, reduction
from polarmed.kernels.draws import draw_counts, poisson_tables
from polarmed.kernels.exponential import LARGEST, exponentials
from polarmed.kernels.records import Draws
from polarmed.kernels.simd import plain, stopped

IDENTITY, LOGIT, LOG = range(3)  # of the outcome's equation, and of the scale that effects are on
# An equation's terms, before those of the background columns; and a mediator's parameters.
INTERCEPT, EXPOSURE, BACKGROUND = range(3)
SLOPE, PRODUCT, SPREAD = range(3)
# The effects: the direct ones, the indirect ones through all mediators, then through each.
DIRECT, INDIRECT, THROUGH_EACH = 0, 2, 4
_MOST_NODES = 200


class Structure(NamedTuple):
    """Where the parameters are; -1 for a term that an equation lacks."""

    terms: Ints  # (mediators + 1, BACKGROUND + columns), the outcome's equation last
    mediators: Ints  # (mediators, 3)
    binary: Flags  # (mediators,)
    link: int
    scale: int
    start: int  # of the effects, each at the low exposure and then at the high one


class Population(NamedTuple):
    background: Floats  # (columns, rows) the covariates and the other exposures
    offsets: Ints
    kept: Flags  # (rows,) those that the averages take in
    exposure: Floats  # (groups, 2)
    correlation: Floats  # (groups, mediators, mediators) of their errors


@leaf
def _value(theta: Floats, place: int) -> float:
    """A covariate that was left out has no effect."""
    return theta[place] if place >= 0 and not math.isnan(theta[place]) else 0.0


@leaf
def _slope(model: Structure, theta: Floats, j: int, exposure: float) -> float:
    places = model.mediators[j]
    return _value(theta, places[SLOPE]) + exposure * _value(theta, places[PRODUCT])


@leaf
def _factor(exponent: float) -> float:
    return math.exp(min(max(exponent, -LARGEST), LARGEST))


@leaf
def _on_scale(scale: int, mean: float) -> float:
    return mean if scale == IDENTITY else math.log(mean / (1.0 - mean) if scale == LOGIT else mean)


@reduction
def _two_risks(odds_against: Floats, first: float, second: float, mass: Floats) -> float:
    """The sum of the mean risks with the odds multiplied by two factors, in one division."""
    total = 0.0
    for i in range(len(mass)):
        u, v = 1.0 + first * odds_against[i], 1.0 + second * odds_against[i]
        total += mass[i] * (u + v) / (u * v)
    return total


@leaf
def _means(link: int, eta: Floats, shift: float, out: Floats) -> None:
    """F(η + shift), for the inverse link F."""
    for i in range(len(out)):
        out[i] = eta[i] + shift
    exponentials(out, 1.0 if link == LOG else -1.0, out)
    for i in range(len(out) if link == LOGIT else 0):
        out[i] = 1.0 / (1.0 + out[i])


@leaf
def _normal_mean(link: int, exps: Floats, mass: Floats, shift: float, spread: float) -> float:
    """The mean of F(η + shift + spread Z), given exp(η), or exp(-η) for the logit.

    The midpoint rule converges geometrically here. Its step follows the distance to the
    logistic's poles, which keeps the error near 1e-6.
    """
    if link == LOG:
        return dot(exps, mass) * math.exp(shift + 0.5 * spread * spread)
    reach = 4.2 + min(spread, 2.0)
    step = max(min(1.0, 1.4 / spread), reach / _MOST_NODES)
    total = weights = 0.0
    for k in range(int(reach / step) + 1):
        z = (k + 0.5) * step
        weight = math.exp(-0.5 * z * z)
        first, second = _factor(-shift - spread * z), _factor(-shift + spread * z)
        total += weight * _two_risks(exps, first, second, mass)
        weights += 2.0 * weight
    return total / weights


@helper
def _linear_outcome(
    model: Structure, theta: Floats, at: Floats, eta: Floats, mass: Floats, out: Floats
) -> None:
    """Only the mediators' means matter, and their effects add up."""
    span, n_mediators, risks = at[1] - at[0], len(model.binary), np.empty(len(mass))
    for side in range(2):
        out[DIRECT + side] = span * _value(theta, model.terms[n_mediators, EXPOSURE])
        out[INDIRECT + side] = 0.0
    for j in range(n_mediators):
        change = span * _value(theta, model.terms[j, EXPOSURE])
        low = dot(eta[j], mass)
        if model.binary[j]:
            _means(plain(LOGIT), eta[j], 0.0, risks)
            low = dot(risks, mass)
            _means(plain(LOGIT), eta[j], change, risks)
            change = dot(risks, mass) - low
        for side in range(2):
            product = _value(theta, model.mediators[j, PRODUCT])
            out[DIRECT + side] += span * product * (low + side * change)
            through = _slope(model, theta, j, at[side]) * change
            out[INDIRECT + side] += through
            if n_mediators > 1:
                out[THROUGH_EACH + 2 * j + side] = through


@leaf
def _differences(scale: int, q: Floats, out: Floats) -> None:
    for side in range(2):
        out[DIRECT + side] = _on_scale(scale, q[1, side]) - _on_scale(scale, q[0, side])
        out[INDIRECT + side] = _on_scale(scale, q[side, 1]) - _on_scale(scale, q[side, 0])


@helper
def _binary_mediator(
    model: Structure, theta: Floats, at: Floats, eta: Floats, mass: Floats, out: Floats
) -> None:
    q, rows = np.empty((2, 2)), np.empty((4, len(mass)))
    without, with_it = rows[2], rows[3]
    for s in range(2):
        change = (at[s] - at[0]) * _value(theta, model.terms[0, EXPOSURE])
        _means(plain(LOGIT), eta[0], change, rows[s])
    for t in range(2):
        own = (at[t] - at[0]) * _value(theta, model.terms[1, EXPOSURE])
        _means(model.link, eta[1], own, without)
        _means(model.link, eta[1], own + _slope(model, theta, plain(0), at[t]), with_it)
        add_multiple(with_it, -1.0, without)
        for s in range(2):
            q[t, s] = dot(without, mass) + weighted_dot(rows[s], with_it, mass)
    _differences(model.scale, q, out)


@helper
def _normal_mediators(
    model: Structure,
    theta: Floats,
    at: Floats,
    eta: Floats,
    mass: Floats,
    correlation: Floats,
    out: Floats,
) -> None:
    """One mediator's effect is taken with the others as they are at the same exposure."""
    n, last, link, span = len(mass), len(model.binary), model.link, at[1] - at[0]
    q, exps, each = np.empty((2, 2)), np.empty(n), np.empty((2, last))
    shifts, spreads = each[0], each[1]
    for t in range(2):
        own = (at[t] - at[0]) * _value(theta, model.terms[last, EXPOSURE])
        for i in range(n):
            exps[i] = eta[last, i] + own
        shift = variance = 0.0
        for j in range(last):
            slope = _slope(model, theta, j, at[t])
            add_multiple(exps, slope, eta[j])
            shifts[j] = slope * span * _value(theta, model.terms[j, EXPOSURE])
            spreads[j] = slope * theta[model.mediators[j, SPREAD]]
            shift += shifts[j]
        for j in range(last):
            variance += spreads[j] * dot(spreads, correlation[j])
        spread = math.sqrt(max(variance, 0.0))
        exponentials(exps, 1.0 if link == LOG else -1.0, exps)
        for s in range(2):
            q[t, s] = _normal_mean(link, exps, mass, s * shift, spread)
        for j in range(last if last > 1 else 0):
            alone = _normal_mean(link, exps, mass, shift - shifts[j] if t else shifts[j], spread)
            gain = _on_scale(model.scale, alone) - _on_scale(model.scale, q[t, t])
            out[THROUGH_EACH + 2 * j + t] = -gain if t else gain
    _differences(model.scale, q, out)


@leaf
def _shares(kept: Flags, counts: Counts, mass: Floats) -> None:
    total = 0
    for i in range(len(mass)):
        total += counts[i] * kept[i]
    inverse = 1.0 / total
    for i in range(len(mass)):
        mass[i] = counts[i] * kept[i] * inverse


@kernel
def natural_effects(
    model: Structure, people: Population, draws: Draws, resampled: bool, parameters: Floats
) -> None:
    """Fill in the effects for each of ``draws``' sets of parameters (groups, parameters, sets).

    The rows are those of the set's resample, or else all. On the identity scale the effects are
    per unit of the exposure.
    """
    n_mediators, width = len(model.binary), len(people.background)
    size = THROUGH_EACH + (2 * n_mediators if n_mediators > 1 else 0)
    theta, out = np.empty(model.start), np.empty(size)
    for g in range(len(draws.alive)):
        first, last = people.offsets[g], people.offsets[g + 1]
        n, at = (last - first if width else 1), people.exposure[g]
        members, tables = draws.cluster[first:last], poisson_tables(draws.n_units[g])
        counts, mass = np.empty(n, np.int32), np.empty(n)
        eta = np.empty((n_mediators + 1, n))
        for i in range(n):
            counts[i] = 1
        for r in range(draws.first, draws.last if draws.alive[g] else 0):
            if stopped(draws.stop):
                return
            if width and resampled:
                key, units = draws.keys[g], draws.n_units[g]
                draw_counts(key, r, draws.given, members, units, tables, counts)
            _shares(people.kept[first:last], counts, mass)
            for j in range(model.start):
                theta[j] = parameters[g, j, r]
            for e in range(n_mediators + 1):  # each equation's prediction at the low exposure
                places = model.terms[e]
                constant = theta[places[INTERCEPT]] + at[0] * _value(theta, places[EXPOSURE])
                for i in range(n):
                    eta[e, i] = constant
                for k in range(width):
                    slope = _value(theta, places[BACKGROUND + k])
                    add_multiple(eta[e], slope, people.background[k, first:last])
            if model.link == IDENTITY:
                _linear_outcome(model, theta, at, eta, mass, out)
            elif model.binary[0]:
                _binary_mediator(model, theta, at, eta, mass, out)
            else:
                _normal_mediators(model, theta, at, eta, mass, people.correlation[g], out)
            unit = at[1] - at[0] if model.scale == IDENTITY else 1.0
            for k in range(size):
                parameters[g, model.start + k, r] = out[k] / unit
