"""Hold a Program against its method's textbook recursion, which was written apart from it."""

from dataclasses import replace

import numpy as np

from swobs.codegen.program import Program
from swobs.codegen.records import inputs_of
from swobs.codegen.reference import Reference
from swobs.designer.arrays import Array, rounded
from swobs.designer.design import Design
from swobs.designer.errors import CheckError
from swobs.designer.samples import Samples

_ROUNDING = 2.0**-32
"""Far above float64's rounding, 2**-53, and far below a float32 coefficient's last bit, 2**-24."""


def plant_samples(design: Design, steps: int, seed: int) -> Samples:
    """Return a simulation in one piece, rounded as the target would receive it."""
    stretches = list(design.simulate(steps, seed))
    u, y = np.vstack([s.u for s in stretches]), np.vstack([s.y for s in stretches])
    return Samples(rounded(u, design.spec.type), rounded(y, design.spec.type))


def measure_drift(design: Design, program: Program, samples: Samples) -> float:
    """Return the largest distance of an estimate from the textbook's, as a share of its peak.

    Raises CheckError if rounding does not explain it. Rounding shrinks with the format and a
    fault does not, so the test is that the Program, run in float64, agrees with the textbook.
    """
    textbook = design.textbook(samples)
    exact = _run(replace(program, number_type="float64"), samples)
    actual = exact if program.number_type == "float64" else _run(program, samples)
    shaken = design.textbook(_shaken(samples))
    drift = 0.0
    for name, expected in textbook.items():
        peak, error = _peak(expected), _peak(exact[name] - expected)
        allowed = _ROUNDING * peak + _peak(shaken[name] - expected)
        for i in np.flatnonzero(~(error <= allowed)):
            raise CheckError(
                f"The generated observer is not the designed one: even in float64, {name}[{i}] is "
                f"{error[i]:.3g} from the textbook recursion, and rounding explains "
                f"{allowed[i]:.3g}. Do not use this code. This is a fault in swobs: please "
                "report it, with the spec."
            )
        shares = _peak(actual[name] - expected) / np.where(peak > 0, peak, 1)
        drift = max(drift, float(shares.max(initial=0)))
    return drift


def _run(program: Program, samples: Samples) -> dict[str, Array]:
    records = Reference(program).run(inputs_of(program, samples))
    return {output.name: records[output.name].astype(np.float64) for output in program.outputs}


def _shaken(samples: Samples) -> Samples:
    """Return the samples with small relative errors, to learn how much the method amplifies."""
    random = np.random.default_rng(0)
    u, y = (v * (1 + _ROUNDING * random.standard_normal(v.shape)) for v in (samples.u, samples.y))
    return replace(samples, u=u, y=y)


def _peak(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0))
