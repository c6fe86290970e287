"""Inference over many groups: adjusted p-values, and a random-effects pooled estimate."""

import numpy as np

from polarmed.kernels.compile import Floats

ADJUSTMENTS = ("bh", "by", "holm", "bonferroni")


def adjust_p_values(p_values: Floats, method: str) -> Floats:
    """The family is the p-values that are not NaN."""
    out = p_values.astype(float)
    order = np.argsort(out)[: np.count_nonzero(~np.isnan(out))]
    p, n = out[order], len(order)
    if method == "holm":
        out[order] = np.maximum.accumulate(p * np.arange(n, 0, -1))
    elif method == "bonferroni":
        out[order] = p * n
    elif n:
        from scipy.stats import false_discovery_control

        out[order] = false_discovery_control(p, method=method)
    return np.minimum(out, 1.0)


def pool(estimates: Floats, errors: Floats, sizes: Floats) -> dict[str, Floats]:
    """Cochran's Q and DerSimonian and Laird's estimate, down each column of (groups, effects).

    A product's standard error grows with it, so inverse variances favour the groups whose
    estimates are too small. The mean weighted by size is free of that.
    """
    from scipy.special import chdtrc

    known = np.isfinite(estimates) & (errors > 0)
    values, variances = np.where(known, estimates, 0.0), np.where(known, errors**2, np.inf)
    count = known.sum(axis=0)
    df = np.where(count > 1, count - 1.0, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = 1 / variances
        total = weights.sum(axis=0)
        q = (weights * (values - (weights * values).sum(axis=0) / total) ** 2).sum(axis=0) + 0 * df
        tau_squared = np.maximum(0, (q - df) / (total - (weights**2).sum(axis=0) / total))
        weights = 1 / (variances + tau_squared)
        shares = known * sizes / (known * sizes).sum(axis=0)
        by_size = (shares * values).sum(axis=0)
        return {
            "n_groups": count,
            "q": q,
            "df": df,
            "q_p_value": chdtrc(df, q),
            "i_squared": np.maximum(0, 1 - df / q),
            "tau_squared": tau_squared,
            "estimate": (weights * values).sum(axis=0) / weights.sum(axis=0),
            "std_error": weights.sum(axis=0) ** -0.5,
            "estimate_by_n": by_size,
            "std_error_by_n": np.sqrt(
                ((shares * (values - by_size)) ** 2).sum(axis=0) * count / df
            ),
        }
