"""Hold a Program against its method's textbook recursion, which was written apart from it."""

from dataclasses import replace

import numpy as np

from swobs.codegen.driver import Driver
from swobs.codegen.formats import FLOAT64
from swobs.codegen.ir import Program
from swobs.designer.arrays import Array, round_to_type
from swobs.designer.design import Design
from swobs.designer.errors import CheckError
from swobs.designer.model.samples import Estimates, Samples, concatenate_samples
from swobs.designer.model.wrap import fold

_ROUNDING = 2.0**-32
"""Far above float64's rounding, 2**-53, and far below a float32 coefficient's last bit, 2**-24."""
_RUNAWAY = 1e15
"""An estimate may rightly grow past this, and then overflow sooner in one format."""
_MOST_DRIFT = 0.1
"""Of a signal's peak. An estimate that rounding alone moves this far is of no use."""
_OWN_FAULT = "This is a fault in swobs: please report it, with the spec."


def plant_samples(design: Design, steps: int, seed: int) -> Samples:
    """Return a simulation in one piece, rounded as the target would receive it."""
    samples, number_type = concatenate_samples(list(design.simulate(steps, seed))), design.spec.type
    return replace(
        samples, u=round_to_type(samples.u, number_type), y=round_to_type(samples.y, number_type)
    )


def measure_drift(design: Design, program: Program, samples: Samples) -> float:
    """Return the largest distance of an estimate from the textbook's, as a share of its peak.

    Raises CheckError if rounding does not explain it. Rounding shrinks with the format and a
    fault does not, so the test is that the Program, run in float64, agrees with the textbook.
    It is also raised if rounding does explain it, but has spoiled the estimate.
    """
    textbook = design.textbook(samples)
    exact = _run(design, replace(program, format=FLOAT64), samples)
    actual = exact if program.format == FLOAT64 else _run(design, program, samples)
    perturbed = design.textbook(_perturbed(samples))
    drift, kept = 0.0, _before_runaway(textbook)
    for name, values in textbook.items():
        expected = values[kept]
        periods = _periods(design, name, values.shape[1])
        peak, error = _peak(expected), _peak(fold(exact[name][kept] - expected, periods))
        # An innovation is a small difference, which rounds as its terms do.
        size = _peak(np.nan_to_num(samples.y[kept])) if name == "innovation" else 0.0
        peak = np.maximum(peak, size)
        allowed = _ROUNDING * peak + _peak(fold(perturbed[name][kept] - expected, periods))
        for i in np.flatnonzero(~(error <= allowed)):
            cause = _way_out(design) if design.rounding_warning else _OWN_FAULT
            raise CheckError(
                f"The generated observer is not the designed one: even in float64, {name}[{i}] is "
                f"{error[i]:.3g} from the textbook recursion, and rounding explains "
                f"{allowed[i]:.3g}. Do not use this code. {cause}"
            )
        shares = _peak(fold(actual[name][kept] - expected, periods)) / np.where(peak > 0, peak, 1)
        for i in np.flatnonzero(~(shares <= _MOST_DRIFT)):
            raise CheckError(
                f"Rounding in {program.format.name} spoils the estimate: {name}[{i}] drifts from "
                f"the textbook recursion by {shares[i]:.2g} times its peak, and the limit is "
                f"{_MOST_DRIFT}. Do not use this code. {_way_out(design)}"
            )
        drift = max(drift, float(shares.max(initial=0)))
    return drift


def _periods(design: Design, name: str, size: int) -> Array:
    """Return the period of each entry of an output, as the target holds it, or 0."""
    periods = {"x": design.wrapping.states, "innovation": design.wrapping.outputs}
    return round_to_type(periods.get(name, np.zeros(size)), design.spec.type)


def _way_out(design: Design) -> str:
    wider = 'set type = "float64", or ' * (design.spec.type != "float64")
    changes = f"{wider}give the plant in balanced or modal coordinates, around its operating point"
    if design.covers_rounding:
        return f"To design it again, {changes}."
    return (
        "An earlier swobs made this design, with no regard to that rounding. Design it again from "
        f"its spec. If it still drifts, {changes}."
    )


def _before_runaway(textbook: Estimates) -> slice:
    """Return the samples before an estimate first runs away, or all if the first one has."""
    sizes = np.abs(np.column_stack(list(textbook.values())))
    beyond = ~(sizes <= _RUNAWAY * np.maximum(sizes[0], 1)).all(axis=1)
    return slice(int(beyond.argmax()) or None)


def _run(design: Design, program: Program, samples: Samples) -> Estimates:
    _, records = Driver(program, design.feedback(simulated=True)).records(samples)
    return {output.name: records[output.name].astype(np.float64) for output in program.outputs}


def _perturbed(samples: Samples) -> Samples:
    """Return the samples with small relative errors, to learn how much the method amplifies."""
    random = np.random.default_rng(0)
    u, y = (v * (1 + _ROUNDING * random.standard_normal(v.shape)) for v in (samples.u, samples.y))
    return replace(samples, u=u, y=y)


def _peak(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0))
