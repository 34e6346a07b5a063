"""Drive a simulated plant by state feedback on a board's estimate.

A step takes u[k] with y[k], so u[k] must be chosen before the board has seen y[k]. The gain
therefore acts on the reply to the step before, moved on one sample by the model:

    u[k] = input[k] - K (A xh[k-1] + B u[k-1] + Bd dh[k-1])

That is the LQR law for a delay of one sample, and the loop keeps the poles of A - B K.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from swobs.codegen.driver import Driver
from swobs.codegen.formats import FLOAT64
from swobs.codegen.ir import Program
from swobs.designer.arrays import Array, Matrix, round_to_type
from swobs.designer.design import Design, LinearDesign
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples
from swobs.designer.model.start import start_state
from swobs.designer.model.wrap import fold
from swobs.designer.simulation.conditions import STRETCH, Conditions
from swobs.designer.simulation.linear import noise_scale
from swobs.designer.simulation.regulator import closed_loop_gains
from swobs.designer.simulation.scenario import parse_scenario
from swobs.designer.spec.schema import ScenarioSpec
from swobs.designer.spec.shapes import per_entry
from swobs.hil.results import Straying
from swobs.hil.runner import Exchange

_LIMIT_FACTOR = 100
"""Without scenario.limit, a state may reach this multiple of its peak in a lossless loop."""
_COARSE = (
    " The states are nearly dependent, so float32 may hold too few digits of x for feedback. Set "
    'type = "float64", or give the plant in balanced or modal coordinates.'
)


class ClosedLoop:
    """A source of samples, each of which needs the `answer` to the one before."""

    def __init__(self, design: Design, program: Program, seed: int) -> None:
        if not isinstance(design, LinearDesign):
            raise InputError(
                f'The method "{design.method}" cannot close a loop: that takes an estimate of x '
                "alone, in a plant that accepts any u. Leave out --closed-loop."
            )
        plant, simulated = design.plant, design.simulated_plant()
        given = design.spec.scenario or ScenarioSpec()
        scenario = design.started(parse_scenario(design.spec, plant), seed)
        scale = noise_scale(design.modes, simulated.noise)
        gains, n = closed_loop_gains(given, design.modes, scale), len(plant.states)
        x0 = np.zeros(n) if scenario.x0 is None else scenario.x0
        self._plant = plant
        self._conditions = simulated.conditions(scenario, np.zeros(len(plant.inputs)), seed)
        self._loop = _ControlledPlant(design, gains, x0)
        self._lossless_loops: list[tuple[_ControlledPlant, Driver]] = []
        self._is_coarse = design.basis is not None and program.format != FLOAT64
        """Whether the rounding of x alone can upset the loop."""
        if given.limit is None:
            stable = replace(program, format=FLOAT64) if self._is_coarse else program
            self._lossless_loops = [
                (_ControlledPlant(design, gains, x0), Driver(stable, None)) for _ in gains
            ]
            self._limit = _LIMIT_FACTOR * scale
        else:
            self._limit = per_entry("scenario.limit", given.limit, n, "state")
        self._peak, self._squares, self._steps = np.zeros(n), np.zeros(n), 0
        self._divergence: str | None = None

    def samples(self, steps: int) -> Iterator[Samples]:
        """Yield one sample at a time: `steps` of them, or up to the first beyond the limits."""
        rows = (stretch.sample(k) for stretch in self._conditions for k in range(STRETCH))
        for given in islice(rows, min(steps, np.iinfo(np.intp).max)):
            self._widen_limit(given)
            self._record(self._loop.x)
            yield self._loop.step(given)
            if self._divergence:
                return

    def answer(self, exchange: Exchange) -> None:
        """Take the board's reply to the last sample."""
        self._loop.predict(exchange.actual)

    def straying(self) -> Straying:
        """Return each state's peak and RMS value so far, and whether the loop diverged."""
        peak, rms = (
            dict(zip(self._plant.states, values.tolist(), strict=True))
            for values in (self._peak, np.sqrt(self._squares / self._steps))
        )
        return Straying(peak, rms, self._divergence)

    def _widen_limit(self, given: Conditions) -> None:
        """Step loops that are sure to be stable: on the reference, each in one mode, lossless."""
        for mode, (loop, reference) in enumerate(self._lossless_loops, 1):
            with np.errstate(over="ignore"):
                self._limit = np.fmax(self._limit, _LIMIT_FACTOR * np.abs(loop.x))
            held = None if given.mode is None else np.array([mode])
            sample = loop.step(
                replace(given, mode=held, lost=np.zeros_like(given.lost), fault=None)
            )
            loop.predict(reference.records(sample)[1][0])

    def _record(self, x: Array) -> None:
        """Add a state to the statistics, and note a divergence if it is beyond its limit."""
        size = np.abs(x)
        with np.errstate(over="ignore"):
            self._squares += size**2
        self._peak = np.maximum(self._peak, size)
        if (beyond := ~np.isfinite(size) | (size > self._limit)).any():
            i, lossless = int(beyond.argmax()), f"{_LIMIT_FACTOR} times its peak with nothing lost"
            origin = f"{lossless}; see scenario.limit" if self._lossless_loops else "scenario.limit"
            self._divergence = (
                f"The loop diverged at step {self._steps} ({self._steps * self._plant.dt:g} s): "
                f'"{self._plant.states[i]}" reached {x[i]:.4g}, and its limit is '
                f"{self._limit[i]:.4g} ({origin}).{_COARSE * self._is_coarse}"
            )
        self._steps += 1


class _ControlledPlant:
    """The simulated plant under the control law, a sample at a time."""

    def __init__(self, design: LinearDesign, gains: Sequence[Matrix], x0: Array) -> None:
        self._plant, self._gains, self._number_type = (
            design.simulated_plant(),
            gains,
            design.spec.type,
        )
        self._plant.state, self._modes = x0, design.modes
        self._now, self._u = design.plant, np.zeros(len(design.plant.inputs))
        self._predicted = start_state(design.spec, design.plant)[: len(x0)]
        self._output_periods = design.wrapping.outputs

    @property
    def x(self) -> Array:
        """The true state at the next sample."""
        return self._plant.state

    @np.errstate(all="ignore")
    def step(self, given: Conditions) -> Samples:
        """Choose u, move the plant on, and return the sample that the observer gets."""
        (mode,) = given.mode_index
        self._now = now = self._modes[mode]
        wanted = now.u_offset + given.u - self._gains[mode] @ self._predicted
        applied = round_to_type(wanted, self._number_type)  # the very number that the board is told
        self._u = applied[0] - now.u_offset
        sample = self._plant.run(replace(given, u=self._u[None]), 1)
        return replace(sample, u=applied, y=fold(sample.y, self._output_periods))

    @np.errstate(all="ignore")
    def predict(self, output: np.void) -> None:
        """Predict the next state from the observer's output for the last sample."""
        now = self._now
        self._predicted = now.A @ output["x"] + now.B @ self._u
        if "d" in (output.dtype.names or ()):
            self._predicted += now.Bd @ output["d"]
