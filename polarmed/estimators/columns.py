"""The columns of a run of groups, as a method may transform them."""

from dataclasses import dataclass, field

import numpy as np

from polarmed.kernels.compile import Flags, Floats, Ints
from polarmed.kernels.design import locate
from polarmed.kernels.records import Columns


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

    def place_of(self, term: tuple[int, int]) -> tuple[int, int]:
        return (self.stored_products[term], -1) if term in self.stored_products else term

    def locate(self) -> Columns:
        """The columns as they stand, with each group's centres and spreads."""
        centre, spread = np.zeros((2, len(self.status), len(self.data)))
        broken = np.full(len(self.status), -1)
        columns = Columns(self.data, self.offsets, self.shift, centre, spread, broken)
        locate(columns, np.empty(self.data.shape[1]))
        return columns
