"""Whether a regression's errors have outliers, heavy tails or skewness.

MM's own residuals cannot be held against a normal curve: its scale shrinks with many terms, few
rows, ties or short tails, and then ordinary rows look far out. So MM only names the suspects, and
the tests use least squares on the other rows, whose behaviour under normal errors is known.
"""

from dataclasses import dataclass

import numpy as np

from polarmed.kernels.compile import Flags, Floats

_FEWEST_FOR_SHAPE = 20  # residual degrees of freedom
_SUSPECT = 2.8  # robust scales
# Long data show any departure; those below these sizes change no advice.
_LEAST_SKEWNESS, _LEAST_EXCESS_KURTOSIS = 0.3, 0.5


@dataclass(frozen=True)
class ErrorShape:
    shape: str | None  # "heavy tails" or "skewness"
    side: str  # the longer tail
    n_outliers: int  # rows further out than normal errors explain
    shape_tested: bool
    uneven: bool  # heavy tails whose size the predictors foretell, so no one distribution's


def _studentised(design: Floats, y: Floats, inside: Flags) -> tuple[Floats, int]:
    """Each row's error over its standard error, by least squares on ``inside``, and their df."""
    fitted = design[inside]
    size = np.abs(fitted).max(axis=0)
    size[size == 0] = 1
    left, values, right = np.linalg.svd(fitted / size, full_matrices=False)
    used = values > 1e-9 * values[0]
    basis = design / size @ (right[used].T / values[used])
    errors = y - basis @ (left[:, used].T @ y[inside])
    leverage = (basis**2).sum(axis=1)
    df = len(fitted) - int(used.sum())
    variance = (errors[inside] ** 2).sum() / max(df, 1)
    spread = np.sqrt(variance * np.where(inside, 1 - leverage, 1 + leverage).clip(1e-9))
    return errors / np.maximum(spread, np.finfo(float).tiny ** 0.25), df


def _clear_suspects(
    design: Floats, y: Floats, inside: Flags, alpha: float
) -> tuple[Floats, Flags, float]:
    """Take back each suspect that the other rows predict well enough, until none is left to take.

    Gives the studentised errors, the rows inside, and Bonferroni's limit for the others.
    """
    from scipy.special import stdtrit

    while True:
        errors, df = _studentised(design, y, inside)
        limit = -float(stdtrit(max(df, 1), alpha / (2 * len(y))))
        cleared = ~inside & (np.abs(errors) <= limit)
        if not cleared.any():
            return errors, inside, limit
        inside = inside | cleared


def _is_lopsided(errors: Floats, alpha: float) -> bool:
    """A test of symmetry that heavy tails do not mislead: a bounded mean against the plain one."""
    from scipy.special import ndtr

    centred = errors - errors.mean()
    bounded = np.tanh(centred / np.abs(centred).mean())
    parts = bounded - centred * (1 - bounded**2).mean() / np.abs(centred).mean()
    return bool(2 * ndtr(-abs(parts.sum()) / np.linalg.norm(parts)) < alpha)


def _spread_varies(design: Floats, errors: Floats, alpha: float) -> bool:
    """Koenker's test, on sizes that are capped so that the tails do not drown it."""
    from scipy.special import chdtrc

    sizes = np.minimum(np.abs(errors), np.quantile(np.abs(errors), 0.9))
    sizes -= sizes.mean()
    scaled = design / np.maximum(np.abs(design).max(axis=0), np.finfo(float).tiny)
    slopes, _, rank, _ = np.linalg.lstsq(scaled, sizes)
    return bool(chdtrc(rank - 1, ((scaled @ slopes) ** 2).sum() / sizes.var()) < alpha)


def judge_errors(design: Floats, residuals: Floats, scale: float, alpha: float) -> ErrorShape:
    """From a robust fit's residuals and scale.

    Normal errors give some finding with a chance of about ``alpha``, a third for each kind.
    """
    from scipy import stats

    units = residuals / scale
    errors, inside, limit = _clear_suspects(design, units, np.abs(units) < _SUSPECT, alpha / 3)
    bulk, far = errors[inside], errors[~inside]
    shape, skewness = None, float(stats.skew(bulk))
    tested = len(bulk) - design.shape[1] >= _FEWEST_FOR_SHAPE
    if tested:
        # Outliers on one side say nothing about the rest. Those on both are part of the tails.
        pairs = min(np.count_nonzero(far < 0), np.count_nonzero(far > 0))
        tails = np.append(bulk, np.repeat([-limit, limit], pairs))
        heavy = (
            stats.kurtosis(tails) > _LEAST_EXCESS_KURTOSIS
            and stats.kurtosistest(tails, alternative="greater").pvalue < alpha / 3
        )
        skewed = abs(skewness) > _LEAST_SKEWNESS and stats.skewtest(bulk).pvalue < alpha / 3
        if skewed and (not heavy or _is_lopsided(bulk, alpha)):
            shape = "skewness"
        elif heavy:
            shape = "heavy tails"
    uneven = shape == "heavy tails" and _spread_varies(design, errors, alpha)
    return ErrorShape(shape, "lower" if skewness < 0 else "upper", len(far), tested, uneven)
