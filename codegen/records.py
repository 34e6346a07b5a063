"""A step's inputs and outputs as packed bytes, the same for the reference, the host and a board."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from swobs.codegen.program import STATUS, Program, Variable, Word
from swobs.designer.samples import Samples

Records = NDArray[np.void]
"""One record per step, with a field per variable."""


def record_dtype(program: Program, variables: Iterable[Variable]) -> np.dtype[np.void]:
    """Return the variables in order, little-endian and with no padding."""
    real = np.dtype(program.number_type).newbyteorder("<")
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
    return records
