"""Drive a simulated plant by state feedback on a board's estimate.

A step takes u[k] with y[k], so u[k] must be chosen before the board has seen y[k]. The gain
therefore acts on the reply to the step before, moved on one sample by the model:

    u[k] = input[k] - K (A xh[k-1] + B u[k-1] + Bd dh[k-1])

That is the LQR law for a delay of one sample, and the loop keeps the poles of A - B K.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from swobs.codegen.driver import Driver
from swobs.codegen.ir import Program
from swobs.designer.arrays import Array, Flags, Matrix, rounded
from swobs.designer.design import Design, LinearDesign
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples
from swobs.designer.simulation.regulator import loop_gains
from swobs.designer.simulation.scenario import scenario_of
from swobs.designer.simulation.world import STRETCH, Conditions
from swobs.designer.spec.schema import ScenarioSpec
from swobs.designer.spec.shapes import per_entry
from swobs.hil.runner import Exchange
from swobs.hil.verdict import Straying

_MARGIN = 100
"""With no limit given, how many times as far as in the lossless loop a state may stray."""


class ClosedLoop:
    """A source of samples, each of which needs the `answer` to the one before."""

    def __init__(self, design: Design, program: Program, seed: int) -> None:
        if not isinstance(design, LinearDesign):
            raise InputError(
                f'The method "{design.method}" cannot close a loop: that takes an estimate of x '
                "alone, in a plant that accepts any u. Leave out --closed-loop."
            )
        plant, world = design.plant, design.world()
        given, scenario = design.spec.scenario or ScenarioSpec(), scenario_of(design.spec, plant)
        gains, n = loop_gains(given, design.modes, world.spread), len(plant.states)
        x0 = np.zeros(n) if scenario.x0 is None else scenario.x0
        self._plant = plant
        self._conditions = world.conditions(scenario, np.zeros(len(plant.inputs)), seed)
        self._loop = _Loop(design, gains, x0)
        self._twins: list[tuple[_Loop, Driver]] = []
        if given.limit is None:
            self._twins = [(_Loop(design, gains, x0), Driver(program, None)) for _ in gains]
            self._limit = _MARGIN * world.spread
        else:
            self._limit = per_entry("scenario.limit", given.limit, n, "state")
        self._peak, self._squares, self._steps = np.zeros(n), np.zeros(n), 0
        self._divergence: str | None = None

    def samples(self, steps: int) -> Iterator[Samples]:
        """Yield one sample at a time: `steps` of them, or up to the first beyond the limits."""
        rows = ((given, row) for given in self._conditions for row in range(STRETCH))
        for given, row in islice(rows, min(steps, np.iinfo(np.intp).max)):
            self._widen_limit(given, row)
            self._measure(self._loop.x)
            yield self._loop.sample(given, row, given.active[row], given.lost[row])
            if self._divergence:
                return

    def answer(self, exchange: Exchange) -> None:
        """Take the board's reply to the last sample."""
        self._loop.estimated(exchange.actual)

    def straying(self) -> Straying:
        """Return how far the plant has strayed in the samples so far."""
        peak, rms = (
            dict(zip(self._plant.states, values.tolist(), strict=True))
            for values in (self._peak, np.sqrt(self._squares / self._steps))
        )
        return Straying(peak, rms, self._divergence)

    def _widen_limit(self, given: Conditions, row: int) -> None:
        """Run twins that are sure to be stable: on the reference, each in one mode, lossless."""
        for mode, (twin, reference) in enumerate(self._twins):
            with np.errstate(over="ignore"):
                self._limit = np.fmax(self._limit, _MARGIN * np.abs(twin.x))
            sample = twin.sample(given, row, mode, np.zeros_like(given.lost[row]))
            twin.estimated(reference.records(sample)[1][0])

    def _measure(self, x: Array) -> None:
        size = np.abs(x)
        with np.errstate(over="ignore"):
            self._squares += size**2
        self._peak = np.maximum(self._peak, size)
        if (beyond := ~np.isfinite(size) | (size > self._limit)).any():
            i, lossless = int(beyond.argmax()), f"{_MARGIN} times its peak with nothing lost"
            origin = f"{lossless}; see scenario.limit" if self._twins else "scenario.limit"
            self._divergence = (
                f"The loop diverged at step {self._steps} ({self._steps * self._plant.dt:g} s): "
                f'"{self._plant.states[i]}" reached {x[i]:.4g}, and its limit is '
                f"{self._limit[i]:.4g} ({origin})."
            )
        self._steps += 1


class _Loop:
    """The plant and its controller. `x` is the true state at the next sample."""

    def __init__(self, design: Design, gains: Sequence[Matrix], x0: Array) -> None:
        self._design, self._gains, self.x = design, gains, x0
        self._now, self._u = design.plant, np.zeros(len(design.plant.inputs))
        self._predicted = np.zeros(len(x0))

    @np.errstate(all="ignore")
    def sample(self, given: Conditions, row: int, mode: int, lost: Flags) -> Samples:
        """Choose u, return the sample that the observer gets, and move the plant on."""
        now, x, d = self._design.modes[mode], self.x, given.d[row]
        wanted = now.u_offset + given.u[row] - self._gains[mode] @ self._predicted
        applied = rounded(wanted, self._design.spec.type)  # the very number that the board is told
        u = applied - now.u_offset
        y = now.C @ x + now.D @ u + now.y_offset + given.v[row]
        y[lost | given.idle[row]] = np.nan
        self._now, self._u = now, u
        self.x = now.A @ x + now.B @ u + now.Bd @ d + given.w[row]
        known = np.array([mode + 1]) if self._design.needs_mode else None
        return Samples(applied[None], y[None], {"x": x[None], "d": d[None]}, known)

    @np.errstate(all="ignore")
    def estimated(self, output: np.void) -> None:
        """Take the observer's output for the last sample."""
        now = self._now
        self._predicted = now.A @ output["x"] + now.B @ self._u
        if "d" in (output.dtype.names or ()):
            self._predicted += now.Bd @ output["d"]
