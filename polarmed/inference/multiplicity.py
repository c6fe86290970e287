"""P-values adjusted for their number."""

import numpy as np

from polarmed.kernels.compile import Floats

ADJUSTMENTS = ("bh", "by", "hdmt", "holm", "bonferroni")
FEWEST_FOR_HDMT = 100  # its guarantee is one for many tests


def adjust_p_values(p_values: Floats, method: str) -> Floats:
    """Any method but ``"hdmt"``. The family is the p-values that are not NaN."""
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


def adjust_composite(largest: Floats, second: Floats) -> Floats:
    """False discovery rates of paths, from the two largest p-values of each one's steps.

    A null path passes a threshold t with chance t only if its other steps pass it too. So the
    false discoveries are about t times the paths whose ``second`` is at most t, where Benjamini
    and Hochberg take t times all paths. That count takes the place of HDMT's shares of each kind
    of null. Estimated from the large p-values, those come out too low when tests are cautious.
    """
    out = largest.astype(float)
    order = np.argsort(out)[: np.count_nonzero(~np.isnan(out))]
    p = out[order]
    candidates = np.searchsorted(np.sort(second[order]), p, side="right")
    rates = p * candidates / np.arange(1, len(p) + 1)
    out[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.minimum(out, 1.0)
