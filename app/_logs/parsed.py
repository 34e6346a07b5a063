"""What either parser makes of a block of a log."""

from dataclasses import dataclass

import polars as pl

from swobs.designer.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Parsed:
    """Consecutive samples."""

    values: Array
    """Per sample, in the order of the layout's columns. NaN is a loss."""
    rows: Indices
    """Per sample, the number of its row."""
    times: pl.Series | None
    """The cells of the time column, if there is one, with decimal points."""

    def first(self, count: int | None) -> "Parsed":
        """Return at most so many of the samples."""
        times = None if self.times is None else self.times[:count]
        return Parsed(self.values[:count], self.rows[:count], times)
