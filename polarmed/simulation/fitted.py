"""A fitted model taken as the truth: new data from it, and the power to find its effects."""

from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from polarmed.checks import choice, integer
from polarmed.engine.analysis import Analysis
from polarmed.errors import SpecError
from polarmed.frames.sample import take_rows
from polarmed.kernels import codes
from polarmed.kernels.compile import Floats
from polarmed.simulation.distributions import respond, skew_t
from polarmed.simulation.generate import with_runs
from polarmed.simulation.planning import power_study
from polarmed.simulation.truth import Truth
from polarmed.spec.building import column_names
from polarmed.spec.links import label
from polarmed.spec.options import check_seed


def _box_cox(values: Floats, power: float, gamma: float) -> Floats:
    from scipy.special import boxcox

    return boxcox((values + np.hypot(values, gamma)) / 2, power)


def _undo_box_cox(values: Floats, power: float, gamma: float) -> Floats:
    """NaN where no value has this transform."""
    from scipy.special import inv_boxcox

    positive = inv_boxcox(values, power)
    return positive - gamma**2 / (4 * positive)


def correlation_root(residuals: Floats) -> Floats:
    """Of the normal scores, which outliers cannot distort."""
    from scipy.special import ndtri

    ranks = residuals.argsort().argsort()
    values, vectors = np.linalg.eigh(np.corrcoef(ndtri((ranks + 0.5) / ranks.shape[1])))
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


class FittedPopulation:
    """One group's fit. Its columns keep the names of the model's variables."""

    def __init__(self, analysis: Analysis, errors: str, explanatory: str) -> None:
        self.analysis, self.model = analysis, analysis.model
        self.resample_errors = choice("errors", errors, ("fitted", "resample")) == "resample"
        self.resample_rows = (
            choice("explanatory", explanatory, ("fitted", "resample")) == "resample"
        )
        if analysis.options.reliability:
            raise SpecError(
                "Simulated mediators have no measurement error. Fit the model without reliability "
                "to simulate from it."
            )
        if analysis.plan.having("cluster"):
            raise SpecError(
                "Simulated rows are independent, which would overstate what "
                "clustered data can show. "
                "Fit the model without cluster to simulate from it."
            )
        self.statistics = analysis.outcome.statistics[0]
        self.linear = np.array([e.estimator.identity_link for e in self.model.equations])
        self.scales = np.where(self.linear, self.statistics[:, codes.SCALE], 0.0)
        if not self.resample_errors and not (self.scales[self.linear] > 0).all():
            raise SpecError(
                'errors="fitted" needs a residual scale, but one is zero. Use errors="resample".'
            )
        model = self.model
        estimates = iter(np.nan_to_num(analysis.outcome.parameters[0]))  # a term left out is zero
        self.coefficients = {
            (equation.outcome, term): float(next(estimates))
            for equation in model.equations
            for term in equation.terms
        }

    def _explanatory(self, rng: Generator, size: int) -> Floats:
        """All columns, of which those of the mediators and the outcome are to be replaced."""
        observed, model = self.analysis.sample.data, self.model
        if not self.linear.all():  # a far row that was rejected would get an absurd mean
            observed = observed[:, (self.analysis.row_values.weight[~self.linear] > 0).all(axis=0)]
        data = observed[:, rng.integers(0, observed.shape[1], size)]
        if not self.resample_rows:  # normal, given the two-valued columns
            given = (*model.exposures, *model.moderator_columns, *model.covariates)
            smooth = [c for c in given if len(np.unique(observed[c])) > 2]
            binary = [c for c in given if c not in smooth]
            design = np.vstack([np.ones(observed.shape[1]), observed[binary]])
            slopes, _, rank, _ = np.linalg.lstsq(design.T, observed[smooth].T)
            root = np.linalg.qr(observed[smooth].T - design.T @ slopes).R
            noise = (
                root.T @ rng.standard_normal((len(root), size)) / np.sqrt(design.shape[1] - rank)
            )
            data[smooth] = slopes[0][:, None] + slopes[1:].T @ data[binary] + noise
        return data

    def _errors(self, rng: Generator, size: int) -> Floats:
        residuals = self.analysis.row_values.residual * self.linear[:, None]
        if self.resample_errors:  # whole rows, so that outliers stay outliers in every equation
            return residuals[:, rng.integers(0, residuals.shape[1], size)]
        normal = rng.standard_normal((len(residuals), size))
        split = len(self.model.mediators)  # errors correlate where no path joins two equations
        for side in (range(0 if self.model.serial else split), range(split, len(normal))):
            if len(own := [e for e in side if self.linear[e]]) > 1:
                normal[own] = correlation_root(residuals[own]) @ normal[own]
        for e, fit in enumerate(self.statistics):
            if not np.isnan(fit[codes.DISTRIBUTION]):
                normal[e] = skew_t(rng, normal[e], fit[codes.SHAPE], fit[codes.TAIL_DF])
        return normal * self.scales[:, None]

    def draw(self, rng: Generator, n: int, runs: int) -> pl.DataFrame:
        model, analysis = self.model, self.analysis
        data = self._explanatory(rng, n * runs)
        powers = {
            c: pair for c, pair in enumerate(analysis.outcome.powers[0]) if not np.isnan(pair[0])
        }
        fitted = data.copy()
        with np.errstate(all="ignore"):
            for c, pair in powers.items():
                fitted[c] = _box_cox(data[c], *pair)
            errors, dispersions = (
                self._errors(rng, n * runs),
                np.nan_to_num(self.statistics[:, codes.DISPERSION]),
            )
            for equation, value, dispersion in zip(
                model.equations, errors, dispersions, strict=True
            ):
                for term in equation.terms:
                    factors = fitted[[c for c in term if c >= 0]]
                    value += self.coefficients[equation.outcome, term] * factors.prod(axis=0)
                c, value = (
                    equation.outcome,
                    respond(rng, value, equation.estimator.family, dispersion),
                )
                fitted[c], data[c] = (
                    value,
                    _undo_box_cox(value, *powers[c]) if c in powers else value,
                )
        for c, k in model.centred.items():
            data[c] += analysis.sample.origin[0, k]

        columns = []
        for variable in analysis.plan.having("x", "m", "y", "moderator", "covariates"):
            own = data[
                [model.names.index(name) for name in column_names(variable, analysis.sample.levels)]
            ]
            if variable.categorical:
                levels = analysis.sample.levels[variable.name]
                level = (np.arange(1, len(own) + 1) @ own).astype(np.int64)
                columns.append(pl.Series(variable.name, levels, pl.Enum(levels)).gather(level))
            else:
                flag = variable.role == "moderator" and variable.has_levels
                columns.append(
                    pl.Series(variable.name, own[0] > 0 if flag else own[0], nan_to_null=True)
                )
        return pl.DataFrame(columns)


def simulate_fitted(
    analysis: Analysis,
    n: int | None,
    runs: int | None,
    errors: str,
    explanatory: str,
    seed: int | None,
) -> pl.DataFrame:
    """With groups, each one that has a result gets data from its own fit."""
    count, seed = 1 if runs is None else integer("runs", runs, 1), check_seed(seed)
    if not analysis.ok.any():
        raise SpecError("No group has a result to simulate from. See the groups table.")
    parts = []
    for group in np.flatnonzero(analysis.ok):
        sample = analysis.sample
        size = int(sample.sizes[group]) if n is None else integer("n", n, 1)
        population = FittedPopulation(analysis.take(np.array([group])), errors, explanatory)
        frame = population.draw(
            np.random.default_rng([seed, int(sample.hashes[group])]), size, count
        )
        keys = take_rows(sample.keys, np.full(frame.height, group))
        frame = pl.DataFrame(keys.get_columns() + frame.get_columns())
        parts.append(frame if runs is None else with_runs(frame, size))
    return pl.concat(parts)


def power_of_fitted(
    analysis: Analysis,
    n: Any,
    methods: Any,
    runs: int,
    n_boot: int,
    errors: str,
    explanatory: str,
    seed: int | None,
) -> pl.DataFrame:
    if analysis.ok.tolist() != [True]:
        raise SpecError("power() needs one fitted model. Take it with result.group(key).")
    population = FittedPopulation(analysis, errors, explanatory)
    plan, model, options = analysis.plan, analysis.model, analysis.options
    if options.estimator.name == "boxcox":
        raise SpecError(
            "Box-Cox effects are on a scale that changes with every data set, so they have no true "
            'value. Fit another method, and compare with methods=["boxcox", ...].'
        )
    arguments: dict[str, Any] = {
        role: [variable.name for variable in plan.having(role)]
        for role in ("x", "m", "y", "moderator", "covariates")
    }
    inherited = (
        "model",
        "level",
        "alternative",
        "contrast",
        "indirect",
        "n_threads",
        "progress",
    )
    arguments |= {name: getattr(options, name) for name in inherited}
    arguments |= {
        "inference": options.inference or "percentile",
        "n_boot": n_boot,
        "levels": analysis.sample.levels,
    }
    if plan.covariates_of is not None:
        arguments["covariates"] = plan.covariates_of
    if model.moderators:
        origin = analysis.sample.origin[0]
        arguments["moderator"] = {w: list(map(label, links)) for w, links in plan.moderated.items()}
        arguments["moderator_at"] = {model.names[c]: origin[k] for c, k in model.centred.items()}
    coefficients = {
        (model.names[outcome], model.term_name(term)): value
        for (outcome, term), value in population.coefficients.items()
    }
    count = len(model.mediators)
    root = np.eye(count)
    if model.natural:
        if errors == "resample" and not population.linear[count:].all():
            raise SpecError(
                "The true effect on a binary or count outcome is known for normal mediators only. "
                'Use errors="fitted".'
            )
        estimates = np.nan_to_num(analysis.coefficient_stats[0, :, codes.ESTIMATE])
        uncentred = zip(analysis.coefficients, estimates, strict=True)
        coefficients = {(str(row.outcome), row.path): value for row, value in uncentred}
        arguments["family"] = {model.names[e.outcome]: e.estimator.family for e in model.equations}
        arguments |= {"interaction": options.interaction, "exposure_at": options.exposure_at}
        root = correlation_root(analysis.row_values.residual[:count]) if count > 1 else root
    truth = Truth(population.draw, coefficients, population.scales[:count], root @ root.T)
    return power_study(
        truth, arguments, n, [options.method] if methods is None else methods, runs, seed
    )
