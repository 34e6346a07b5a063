"""The cost of one step. Every figure is deterministic, so a test may assert it."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.step_cost.image import Image, build_image
from benchmarks.step_cost.runs import Result, execute
from benchmarks.step_cost.targets import M4F, Target
from benchmarks.step_cost.workload import tour_inputs, typical_inputs, with_faults
from swobs.codegen.c.emit import emit
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import compare, output_dtype
from swobs.designer.arrays import Array, Flags
from swobs.designer.design import Design
from swobs.designer.errors import CheckError
from swobs.designer.methods.dropout.design import DropoutDesign


@dataclass(frozen=True)
class Cost:
    """`worst` and `mean` are in the target's unit, and sizes in bytes."""

    worst: int
    mean: float
    """Under typical losses."""
    flash: int
    tables: int
    """On a Cortex-M, the part of `flash` that is constant arrays."""
    ram: int
    stack: int
    listing: str
    """On the M4F, the instructions of the worst step, with their cycles."""


def step_cost(
    design: Design, target: Target = M4F, flags: str = "-O2", faults: bool = False
) -> Cost:
    """Measure the generated step, and raise CheckError unless it equals the reference.

    On the M4F, a dropout design is tried with every loss set in every state of its memory.
    With `faults`, the worst case includes samples that have a NaN.
    """
    program = lower(design)
    code, runs = emit(program), [typical_inputs(design, program, target.samples)]
    if faults:
        runs.append(with_faults(runs[0]))
    if target == M4F and isinstance(design, DropoutDesign):
        runs += tour_inputs(design, runs[0])

    files = {f"{code.prefix}.h": code.header, f"{code.prefix}.c": code.source}
    with TemporaryDirectory() as folder:
        image = build_image(program, files, target, flags.split(), Path(folder))
        result = execute(image, target, runs, output_dtype(program))
    reference, expected = Reference(program), []
    for records in runs:
        reference.init()
        expected.append(reference.run(records))
    if mismatch := compare(program, np.concatenate(expected), result.outputs)[1]:
        raise CheckError(f"{program.name} differs on the {target.name} at {flags}: {mismatch}")
    return cost_of(image, result, len(runs[0]))


def cost_of(image: Image, result: Result, typical: int) -> Cost:
    """Sum up a result, of which the first `typical` steps give the mean."""
    worst, mean = max(result.counts), float(np.mean(result.counts[:typical]))
    return Cost(worst, mean, image.flash, image.tables, image.ram, result.stack, result.listing)


def floor_cycles(design: DropoutDesign) -> int:
    """Return a load, a multiply and an add for each coefficient other than 0, 1 and -1."""
    model = sum(_non_trivial(m).sum() for m in (design.Az, design.Bz, design.Cz, design.D))
    return 3 * int(model + _non_trivial(design.K).sum(axis=(2, 3)).max())


def _non_trivial(coefficients: Array) -> Flags:
    return ~np.isin(coefficients, (0, 1, -1))
