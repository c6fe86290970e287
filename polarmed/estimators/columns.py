"""The columns of a run of groups, as a method may transform them."""

from dataclasses import dataclass, field

import numpy as np

from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.kernels.design import locate


@dataclass
class Block:
    """``data`` is shared with the result: a transformation replaces it, and never writes to it."""

    data: Floats  # (columns, rows)
    offsets: Ints  # (groups + 1,)
    paths: Ints  # the columns of x, m and y
    products: list[tuple[int, int]]  # the pairs of columns whose products are terms
    status: Ints  # (groups,)
    reduced: Flags  # (groups,) the transformation had to pass over two-valued columns
    powers: Floats  # (groups, columns, 2) Box-Cox's λ and γ
    shift: Floats = field(init=False)  # (groups, columns) a constant taken out of the data
    weight: Floats | None = None  # (rows,) set if rows were shrunk rather than rescaled
    stored_products: dict[tuple[int, int], int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.shift = np.zeros((len(self.status), len(self.data)))

    def locate(self) -> tuple[Floats, Floats, Ints]:
        """Each group's column centres and spreads, and its first column that is not finite."""
        centre, spread = np.zeros((2, len(self.status), len(self.data)))
        broken = np.full(len(self.status), -1)
        locate(self.data, self.offsets, centre, spread, broken)
        return centre, spread, broken
