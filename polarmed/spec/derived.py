"""Parameters that are no coefficients: any function of the fits and the rows.

The engine works each block out on the data and in every resample. An effect that is not a
polynomial in the coefficients is one in these.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Derived:
    start: int  # the place of its first parameter

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Rough nanoseconds per row and replicate, which size the pieces of work."""
        return 0.5

    @property
    def stop(self) -> int:
        return self.start + self.size


@dataclass(frozen=True)
class Scales(Derived):
    """The scales of columns, which standardise effects."""

    columns: tuple[int, ...]
    robust: bool

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def cost(self) -> float:
        return 10.0 * self.size

    def of(self, column: int) -> int:
        return self.start + self.columns.index(column)
