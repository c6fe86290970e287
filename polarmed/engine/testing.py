"""From a run of groups' fits and replicates to its rows of inference."""

from typing import get_args

import numpy as np

from polarmed.engine.fitting import Fitted
from polarmed.engine.outcome import Replicates
from polarmed.inference.acceleration import accelerations
from polarmed.inference.covariance import Covariance
from polarmed.inference.normal_theory import (
    test_with_model_errors,
    test_without_bootstrap,
    wald_test,
)
from polarmed.inference.polynomials import Calculus
from polarmed.kernels import codes
from polarmed.kernels.intervals import summarise
from polarmed.spec.options import Alternative

MOST_UNUSABLE = 0.1


def infer(fitted: Fitted, groups: slice, replicates: Replicates | None) -> None:
    job, outcome = fitted.job, fitted.outcome
    options, effects, stats = job.options, job.effects, outcome.stats
    constants = job.constants[groups]
    calculus = Calculus(fitted.parameters, constants)
    stats[..., codes.ESTIMATE] = effects.values(fitted.parameters[..., None], constants)[..., 0]

    if replicates is not None:
        outcome.n_boot[:] = np.count_nonzero(replicates.usable, axis=1) * fitted.alive
        unstable = fitted.alive & (options.n_boot - outcome.n_boot > MOST_UNUSABLE * options.n_boot)
        outcome.status[unstable] = codes.UNSTABLE_BOOTSTRAP
        acceleration = np.zeros(stats.shape[:2])
        if options.inference == "bca":
            units = job.sample.cluster[fitted.rows], job.sample.n_units[groups]
            acceleration = accelerations(
                effects, calculus, fitted.influence(), np.diff(fitted.offsets), *units
            )
        summarise(
            effects.for_groups(constants),
            effects.tested,
            fitted.alive,
            replicates.parameters,
            replicates.usable,
            options.level,
            get_args(Alternative).index(options.alternative),
            options.inference == "bca",
            acceleration,
            stats,
            outcome.incomplete,
            fitted.stop,
        )

    others = stats[:, ~effects.tested]
    if options.model_errors:
        n_parallel = 0 if job.model.serial else len(job.model.mediators)
        covariance = Covariance([equation.fits for equation in fitted.equations], n_parallel)
        rows = [row for row in effects.rows if not row.tested]
        test_with_model_errors(rows, others, calculus, covariance, options.level)
        for r, row in enumerate(effects.rows if options.inference and replicates is None else ()):
            if row.tested and not fitted.stop[0]:
                test_without_bootstrap(
                    row, stats[:, r], fitted.parameters, calculus, covariance, options
                )
    else:
        wald_test(others, codes.BOOT_MEAN, options.level)
    stats[:, ~effects.tested] = others

    stats[~fitted.alive[:, None] | np.isnan(stats[..., codes.ESTIMATE])] = np.nan
    outcome.statistics[~fitted.alive] = np.nan
