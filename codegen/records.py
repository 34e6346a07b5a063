"""A step's inputs and outputs as packed records, and their comparison bit for bit.

The records are the same for the reference, the host and a board. In a comparison every NaN equals
every other, and -0 differs from +0.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swobs.codegen.ir import STATUS, Program, Variable, Vector, Word
from swobs.designer.arrays import Flags
from swobs.designer.model.samples import Samples

Records = NDArray[np.void]
"""One record per step, with a field per variable."""


def record_dtype(program: Program, variables: Iterable[Variable]) -> np.dtype[np.void]:
    """Return the variables in order, little-endian and with no padding."""
    real = program.format.dtype.newbyteorder("<")
    return np.dtype(
        [
            (variable.name, "<u4")
            if isinstance(variable, Word)
            else (variable.name, real, (len(variable),))
            for variable in variables
        ]
    )


def input_dtype(program: Program) -> np.dtype[np.void]:
    """Return the record of a step's parameters."""
    return record_dtype(program, program.inputs)


def output_dtype(program: Program) -> np.dtype[np.void]:
    """Return the record of the outputs after a step, and then its status."""
    return record_dtype(program, (*program.outputs, STATUS))


def inputs_of(program: Program, samples: Samples) -> Records:
    """Return the samples as the target receives them. A non-finite y sets its bit of `lost`."""
    records = np.zeros(len(samples), input_dtype(program))
    with np.errstate(over="ignore", under="ignore"):
        records["u"], records["y"] = samples.u, samples.y
    records["lost"] = ~np.isfinite(samples.y) @ (1 << np.arange(samples.y.shape[1]))
    if any(given.name == "mode" for given in program.inputs):
        records["mode"] = samples.mode
    for name, ages in (samples.age or {}).items():
        records[name] = ages
    return records


@dataclass(frozen=True)
class Mismatch:
    """An output that differs from the reference. Steps count from 0."""

    step: int
    signal: str
    expected: float
    actual: float
    expected_bits: str
    actual_bits: str
    ulps: int | None
    """How many representable numbers apart the two are. None for a word, or against a NaN."""

    def __str__(self) -> str:
        apart = "" if self.ulps is None else f", {self.ulps:,} ulp apart"
        return (
            f"step {self.step}, {self.signal}: expected {self.expected} ({self.expected_bits}), "
            f"got {self.actual} ({self.actual_bits}){apart}"
        )


def compare(
    program: Program, expected: Records, actual: Records, first_step: int = 0
) -> tuple[int, Mismatch | None]:
    """Return how many steps differ, and the first output that does."""
    if len(expected) != len(actual):
        raise ValueError(f"cannot compare {len(expected)} records with {len(actual)}")
    signals = list(zip(_signals(program, expected), _signals(program, actual), strict=True))
    differs = np.array([_differs(wanted, got) for (_, wanted), (_, got) in signals])
    steps = np.flatnonzero(differs.any(axis=0))
    if not steps.size:
        return 0, None
    step = int(steps[0])
    (name, wanted), (_, got) = signals[differs[:, step].argmax()]
    return len(steps), _mismatch(first_step + step, name, wanted[step], got[step])


def first_difference(
    step: int, name: str, expected: NDArray[Any], actual: NDArray[Any]
) -> Mismatch | None:
    """Return the first entry in which two arrays of one step differ."""
    for i in np.flatnonzero(_differs(expected, actual)):
        return _mismatch(step, f"{name}[{i}]" if len(actual) > 1 else name, expected[i], actual[i])
    return None


def _signals(program: Program, records: Records) -> list[tuple[str, NDArray[Any]]]:
    signals: list[tuple[str, NDArray[Any]]] = []
    for variable in (*program.outputs, STATUS):
        values = records[variable.name]
        if isinstance(variable, Vector):
            for i, label in enumerate(variable.labels):
                signals.append((f"{variable.name}[{i}] {label!r}", values[:, i]))
        else:
            signals.append((variable.name, values))
    return signals


def _bits(values: Any) -> Any:
    return values.view(values.dtype.str.replace("f", "u"))


def _differs(expected: NDArray[Any], actual: NDArray[Any]) -> Flags:
    both_nan = np.isnan(expected) & np.isnan(actual)
    return np.asarray((_bits(expected) != _bits(actual)) & ~both_nan)


def _mismatch(step: int, signal: str, expected: Any, actual: Any) -> Mismatch:
    pair = (expected, actual)
    wanted, got = (f"0x{int(_bits(value)):0{2 * value.itemsize}x}" for value in pair)
    if expected.dtype.kind == "u":
        return Mismatch(step, signal, int(expected), int(actual), wanted, got, None)
    ulps = None if np.isnan(pair).any() else abs(rank_of(expected) - rank_of(actual))
    # Through text, so that a float32 keeps its shortest digits.
    return Mismatch(step, signal, float(str(expected)), float(str(actual)), wanted, got, ulps)


def rank_of(value: Any) -> int:
    """Count the numbers of the format in rising order, with -0 just below +0."""
    magnitude = int(_bits(np.abs(value)))
    return -1 - magnitude if np.signbit(value) else magnitude


def number_at(rank: int, dtype: np.dtype[Any]) -> Any:
    """Return the number of this format that has the rank."""
    magnitude = np.array(-1 - rank if rank < 0 else rank, f"u{dtype.itemsize}").view(dtype)[()]
    return -magnitude if rank < 0 else magnitude
