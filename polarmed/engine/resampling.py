"""Bootstrap the fitted equations of a run of groups."""

import numpy as np

from polarmed.engine.fitting import Fitted
from polarmed.engine.outcome import Replicates
from polarmed.frames.keys import stream_keys
from polarmed.kernels.linear_bootstrap import linear_replicates
from polarmed.kernels.loops import Draws
from polarmed.kernels.scales import replicate_scales
from polarmed.kernels.units import replicates_to_units


def resample(fitted: Fitted, groups: slice, first: int, last: int, out: Replicates) -> None:
    """Fill replicates ``first`` to ``last``. Any split of the replicates gives the same numbers."""
    job, stop = fitted.job, fitted.stop
    sample, model = job.sample, job.model
    draws = Draws(
        fitted.alive,
        stream_keys(job.options.seed, sample.hashes[groups]),
        sample.resamples,
        sample.cluster[fitted.rows],
        sample.n_units[groups],
        first,
        last,
    )
    equations = fitted.equations[: len(model.resampled)]
    refit = type(fitted.estimator).refit_kernel
    if refit is None:
        sizes = np.array([len(equation.essential) for equation in equations])
        ranks = np.stack([equation.fits.rank for equation in equations], axis=1)
        linear_replicates(
            fitted.work,
            fitted.offsets,
            fitted.height,
            sizes,
            ranks,
            draws,
            len(model.scaled),
            out.parameters,
            stop,
        )
    for equation in equations:
        fits = equation.fits
        if refit is not None:
            refit(fits, fitted.settings, draws, out.parameters, stop)
        replicates_to_units(
            draws.alive,
            fits.matrices,
            equation.source,
            equation.essential,
            equation.resolution,
            equation.coefficients,
            fits.start,
            first,
            last,
            out.parameters,
            out.usable,
        )
    if model.scaled:
        replicate_scales(*fitted.scale_arguments(), draws, out.parameters, out.usable, stop)
