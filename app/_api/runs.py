"""Simulate a plant into arrays, and run an observer over arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swobs._api.kinds import require_design
from swobs._api.results import Estimates
from swobs._api.signals import modes_of, sample_of, series_of
from swobs._api.sources import source_of
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.codegen.runner import running
from swobs.designer.arrays import Array, Indices
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples, joined
from swobs.designer.progress import Progress, silent

_STRETCH = 1 << 14


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a plant did, with one row per sample."""

    t: Array
    """Seconds from the first sample."""
    u: Array
    y: Array
    """NaN where a channel was lost."""
    x: Array
    """The true state."""
    d: Array | None
    """The true disturbance, or None for an interval observer's plant."""
    mode: Indices | None
    """The mode in force from each sample to the next, from 1, or None if there are no modes."""

    def __repr__(self) -> str:
        fields = [name for name, values in vars(self).items() if values is not None]
        return f"<Simulation of {len(self.t)} samples: {', '.join(fields)}>"


def simulate_plant(
    design: Design, *, steps: int | None = None, seed: int | None = None
) -> Simulation:
    """Return the samples that `write_estimates` takes when it has no log, with the truth.

    They follow the spec's scenario, in an open loop. `steps` and `seed` override it.
    """
    require_design(design)
    samples = joined(source_of(design, None, steps, seed).stretches)
    truth, t = samples.truth or {}, np.arange(len(samples)) * design.plant.dt
    mode = samples.mode if design.spec.mode else None
    return Simulation(t, samples.u, samples.y, truth["x"], truth.get("d"), mode)


def run_observer(
    design: Design,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    mode: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    progress: Progress = silent,
) -> Estimates:
    """Return, bit for bit, what the C computes from `init(x0)` and one `step` per sample.

    `u` and `y` have a row per sample. NaN in `y` is a lost channel, and `u` is None for a plant
    with no inputs. `mode` gives the mode of each sample, from 1, to an observer that needs it.
    """
    require_design(design)
    samples = _samples(design, u, y, mode)
    start = [] if x0 is None else [sample_of("x0", x0, design.plant.states)]
    program, feedback, parts = lower(design), design.feedback(simulated=False), []
    with running(program, *start) as runner:
        driver = Driver(program, feedback, runner.run)
        for first in range(0, len(samples), _STRETCH):
            rows = slice(first, first + _STRETCH)
            parts.append(driver.records(samples.part(rows)))
            progress("Estimating", min(rows.stop, len(samples)), len(samples))
    inputs, outputs = (np.concatenate(records) for records in zip(*parts, strict=True))
    return Estimates(program, inputs, outputs)


def _samples(design: Design, u: object, y: object, mode: object) -> Samples:
    plant = design.plant
    outputs = series_of("y", y, plant.outputs)
    if not len(outputs):
        raise InputError("y has no samples.")
    if u is None and not plant.inputs:
        u = np.zeros((len(outputs), 0))
    if mode is None and design.needs_mode:
        raise InputError("This observer needs the mode of each sample. Give mode, counted from 1.")
    inputs = series_of("u", u, plant.inputs)
    modes = np.ones(len(outputs), np.int64) if mode is None else modes_of(mode, len(design.modes))
    for key, values in (("u", inputs), ("mode", modes)):
        if len(values) != len(outputs):
            raise InputError(
                f"{key} has {len(values)} samples, but y has {len(outputs)}. "
                "Give both a row for every sample, with NaN in y for what was lost."
            )
    return Samples(inputs, outputs, mode=modes)
