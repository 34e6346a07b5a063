"""Number formats: how a real is stored, and how each operation on it rounds.

The interpreter computes with a format's methods, and the C takes its types and literals from the
same format, so this is the one place that says what arithmetic an observer has.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.designer.arrays import NumberType
from swobs.designer.errors import ToolError

Reals = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class NumberFormat:
    """An IEEE 754 binary format, with subnormals.

    Each operation gives its exact result rounded once, to nearest with ties to even. C's own
    operators on `c_type` do the same, once the compiler is kept from fusing or reordering them.
    """

    name: NumberType
    """As in a spec's `type`."""
    c_type: str
    c_suffix: str
    """What ends a literal."""

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """NumPy's type of one number."""
        return np.dtype(self.name)

    @property
    def limits(self) -> "np.finfo[Any]":
        """The largest and smallest numbers, and the precision."""
        return np.finfo(self.dtype)

    def add(self, left: Any, right: Any) -> Any:
        return np.add(left, right, dtype=self.dtype)

    def subtract(self, left: Any, right: Any) -> Any:
        return np.subtract(left, right, dtype=self.dtype)

    def multiply(self, left: Any, right: Any) -> Any:
        return np.multiply(left, right, dtype=self.dtype)

    @property
    def no_fraction(self) -> float:
        """A number so large that a sum with it has no digits after the point."""
        return 1.5 * 2.0 ** int(self.limits.nmant)

    def whole(self, value: Any) -> Any:
        """Return the nearest whole number, for a value within a third of `no_fraction` of 0."""
        return self.subtract(self.add(value, self.no_fraction), self.no_fraction)

    def sums_of_products(self, left: Reals, right: Reals) -> Reals:
        """Return per column the `multiply` of each row, joined by `add` from the top down."""
        totals: Reals = np.add.accumulate(left * right)[-1]  # strictly in order, unlike np.sum
        return totals

    def c_literal(self, value: float) -> str:
        """Return the shortest decimal that a compiler reads back as exactly this value."""
        number = self.dtype.type(value)
        if not np.isfinite(number):
            raise ValueError(f"{value} has no {self.name} literal")
        if number == 0 or 1e-4 <= abs(number) < 1e7:
            return np.format_float_positional(number, trim="0") + self.c_suffix
        return np.format_float_scientific(number, trim="-", exp_digits=1) + self.c_suffix

    @property
    def c_bits_type(self) -> str:
        """The unsigned type of the same width."""
        return f"uint{self.limits.bits}_t"

    @property
    def exponent_mask(self) -> int:
        """The bits that are all set in an infinity or a NaN, and in no other number."""
        return int(np.array(np.inf, self.dtype).view(f"u{self.dtype.itemsize}"))


FLOAT32 = NumberFormat("float32", "float", "f")
FLOAT64 = NumberFormat("float64", "double", "")
FORMATS = {each.name: each for each in (FLOAT32, FLOAT64)}


def require_subnormals() -> None:
    """Refuse to compute in a process that flushes subnormal numbers to zero."""
    smallest = np.ones(1, np.uint32).view(np.float32)
    with np.errstate(under="ignore"):
        doubled = smallest + smallest
    if doubled.view(np.uint32)[0] != 2:
        raise ToolError(
            "This process flushes subnormal numbers to zero, so the reference would be wrong. "
            "A library built with -ffast-math turns that on. Run swobs without loading it."
        )
