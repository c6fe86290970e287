"""The acceleration of BCa intervals, from the influence of each row or cluster."""

import numpy as np

from polarmed.inference.polynomials import Calculus, Compiled
from polarmed.kernels.compile import Counts, Floats, Ints


def accelerations(
    effects: Compiled,
    calculus: Calculus,
    influence: Floats,
    sizes: Ints,
    cluster: Counts,
    n_units: Ints,
) -> Floats:
    """ΣL³ / (6 (ΣL²)^1.5) per group and tested row, from ``influence`` (parameters, rows)."""
    n_groups = len(sizes)
    group = np.repeat(np.arange(n_groups), n_units)
    unit = np.repeat(np.cumsum(n_units) - n_units, sizes) + cluster if len(cluster) else None
    out = np.zeros((n_groups, len(effects.rows)))
    for r in np.flatnonzero(effects.tested).tolist():
        row = effects.rows[r]
        values = np.zeros(influence.shape[1])
        for (parameter,), slope in calculus.derivatives(row.terms, row.minus).items():
            values += np.repeat(slope, sizes) * influence[parameter]
        if unit is not None:
            values = np.bincount(unit, values, len(group)).astype(float)
        values -= (np.bincount(group, values, n_groups) / n_units)[group]
        values /= np.sqrt(np.bincount(group, values * values, n_groups))[group]
        out[:, r] = np.bincount(group, values * values * values, n_groups) / 6
    return out
