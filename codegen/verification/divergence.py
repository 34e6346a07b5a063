"""Try to show that a design which was proved in exact arithmetic diverges as the C rounds.

With the plant at rest the estimate is the error, so the reference needs only a start and a cycle of
losses or modes. Its own status tells which cycles the certificate covers. They race by successive
halving: the half that has grown the most goes on for twice as long. A stable observer can overshoot
by many orders too, so growth counts only if the same steps in float64 do not share it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from swobs.codegen.formats import FLOAT64
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import STATUS, UNCERTIFIED, Program
from swobs.codegen.lowering import lower
from swobs.codegen.records import Records, inputs_of
from swobs.designer.arrays import Flags
from swobs.designer.design import Design, LossDesign
from swobs.designer.errors import CheckError
from swobs.designer.model.samples import Samples
from swobs.designer.wording import join_words, quote_names

_START = 1e-3
"""Of the first state. The others start at 0."""
_DIVERGED, _DIED_OUT = 1e20, 1e-20
_OVER_FLOAT64 = 1e10
"""The factor by which a diverged estimate must pass the peak of the run in float64."""
_STRETCH = 500
_MAX_STEPS = 64_000
_MAX_CYCLES = 24
_MAX_LOSS_SETS = 6
_MAX_PHASE = 4096


@dataclass(frozen=True, eq=False)
class _Phase:
    """So many samples with the same channels lost, in one mode."""

    samples: int
    lost: Flags
    mode: int = 1


_Cycle = tuple[_Phase, ...]


def check_older_design(design: Design) -> tuple[str, ...]:
    """Return the warnings that a design of format 1 lacks. Raise CheckError if it diverges."""
    if design.covers_rounding:
        return ()
    found = design.precision_warnings()
    if design.rounding_warning:
        if witness := find_divergence(design):
            raise CheckError(
                f"This design diverges as the C rounds in {design.spec.type}. {witness} An earlier "
                "swobs proved it in exact arithmetic only. Do not use it or its C: design it again "
                "from its spec, which now covers the rounding."
            )
        found.insert(0, design.rounding_warning)
    return tuple(f"Warning: {warning}" for warning in found)


def find_divergence(design: Design) -> str | None:
    """Return in words a run that the certificate covers and that diverges, if one is found."""
    program = lower(design)
    if program.format == FLOAT64:  # there is no wider format to hold it against
        return None
    runs = [_Run(design, program, cycle) for cycle in islice(_cycles(design), _MAX_CYCLES)]
    steps = 2 * _STRETCH
    while runs and steps <= _MAX_STEPS:
        for run in runs:
            run.advance_to(steps)
            if run.is_covered and run.size > _DIVERGED:
                wide = _Run(design, replace(program, format=FLOAT64), run.cycle)
                wide.advance_to(run.steps)
                if run.size > _OVER_FLOAT64 * wide.peak:
                    return _describe(design, run, wide)
        live = sorted((run for run in runs if run.is_live), key=lambda run: -run.size)
        runs, steps = live[: (len(live) + 1) // 2], 2 * steps
    return None


class _Run:
    """The reference on a plant at rest, while one cycle repeats."""

    def __init__(self, design: Design, program: Program, cycle: _Cycle) -> None:
        self.cycle, self.steps, self.is_covered = cycle, 0, True
        self.size = self.peak = _START
        """The largest entry of x: after the last step, and so far."""
        self._inputs, self._reference = _inputs_at_rest(design, program, cycle), Reference(program)
        self._reference.init(_START * np.eye(len(design.plant.states))[0])

    @property
    def is_live(self) -> bool:
        return self.is_covered and _DIED_OUT < self.size <= _DIVERGED

    def advance_to(self, steps: int) -> None:
        """Go on until it has made so many steps, or its outcome is known."""
        while self.is_live and self.steps < steps:
            rows = np.arange(self.steps, min(self.steps + _STRETCH, steps)) % len(self._inputs)
            outputs = self._reference.run(self._inputs[rows])
            sizes = np.abs(outputs["x"]).max(axis=1)
            count = int(np.append(sizes[:-1] > _DIVERGED, True).argmax()) + 1
            self.steps, self.size = self.steps + count, float(sizes[count - 1])
            self.peak = max(self.peak, float(sizes[:count].max()))
            self.is_covered = not (outputs[STATUS.name][:count] & UNCERTIFIED.value).any()


def _cycles(design: Design) -> Iterator[_Cycle]:
    """Yield cycles at the edge of what may be covered: the longest bursts, the fastest switches."""
    none = np.zeros(len(design.plant.outputs), dtype=bool)
    modes = range(1, len(design.modes) + 1)
    yield from ((_Phase(1, none, mode),) for mode in modes)
    dwell = max(1, round((design.figures().get("dwell_time") or 0) / design.plant.dt))
    if dwell <= _MAX_PHASE:
        for pair in combinations(modes, 2):
            yield tuple(_Phase(dwell, none, mode) for mode in pair)
    if not isinstance(design, LossDesign):
        return
    losses = design.losses
    lost = ~losses.received
    widest = [s for s in np.argsort(-lost.sum(axis=1), kind="stable") if lost[s].any()]
    lasting = [s for s in widest if losses.sustainable[s]][:_MAX_LOSS_SETS]
    bursts = [s for s in widest if not losses.sustainable[s]][:_MAX_LOSS_SETS]
    longest = min(losses.max_burst, _MAX_PHASE)
    for s in lasting:
        yield (_Phase(1, lost[s]),)
    for length in sorted({longest, min(longest, 1)} - {0}, reverse=True):
        for s in bursts:
            yield _Phase(length, lost[s]), _Phase(1, none)
            if lasting and s == bursts[0]:
                yield _Phase(length, lost[s]), _Phase(1, lost[lasting[0]])


def _inputs_at_rest(design: Design, program: Program, cycle: _Cycle) -> Records:
    """Return one cycle's inputs. u and y are their offsets, exactly as the design holds them."""
    plant, phases = design.plant, [phase for phase in cycle for _ in range(phase.samples)]
    u, y = (offset.astype(design.spec.type) for offset in (plant.u_offset, plant.y_offset))
    samples = Samples(
        np.tile(u, (len(phases), 1)),
        np.where([phase.lost for phase in phases], np.nan, y),
        mode=np.array([phase.mode for phase in phases]),
    )
    return inputs_of(program, samples)


def _describe(design: Design, run: _Run, wide: _Run) -> str:
    def phrase(phase: _Phase) -> str:
        lost = [name for name, gone in zip(design.plant.outputs, phase.lost, strict=True) if gone]
        words = f"with {quote_names(lost) or 'nothing'} lost"
        if len(design.modes) > 1:
            words += f" in mode {phase.mode}"
        if len(run.cycle) > 1:
            words += f" for {phase.samples} sample{'s' * (phase.samples > 1)}"
        return words

    cycle = join_words([phrase(phase) for phase in run.cycle]) + " in turn" * (len(run.cycle) > 1)
    outcome = "dies out" if wide.size <= _DIED_OUT else f"is then {wide.size:.0e}"
    return (
        f"Take a plant at rest, and an estimate that starts {_START} off in "
        f'"{design.plant.states[0]}". Then, {cycle}, the error reaches {run.size:.1e} in '
        f"{run.steps:,} steps, none of them flagged. In float64 it {outcome}."
    )
