"""The rows' influence on a function of earlier parameters."""

from collections.abc import Callable

import numpy as np

from polarmed.engine.fitted import Fitted
from polarmed.kernels.compile import Floats
from polarmed.spec.derived import Derived


def add_influence(
    block: Derived, function: Callable[[Floats], Floats], earlier: int, fitted: Fitted, out: Floats
) -> None:
    """By central differences. ``function`` maps (groups, parameters, sets) to the block's."""
    for j in range(earlier):
        step = 0.01 * np.sqrt(fitted.sums(out[j] ** 2))
        moved = np.repeat(fitted.parameters[..., None], 2, axis=2)
        moved[:, j] += step[:, None] * [-1, 1]
        slope = np.diff(function(moved))[..., 0].T / (2 * step)
        out[block.start : block.stop] += fitted.per_row(np.nan_to_num(slope)) * out[j]
