"""The inputs of a measurement: typical traffic, and tours of every case that a step can meet."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from swobs.codegen.driver import Driver
from swobs.codegen.ir import Program
from swobs.codegen.records import Records
from swobs.codegen.verification.drift import plant_samples
from swobs.designer.design import Design
from swobs.designer.methods.dropout.design import DropoutDesign

_LONGEST_TOUR = 48
"""Short enough that no estimate overflows, whatever is lost."""

_State = tuple[int, int]
"""The memory of the gains, and the length of the burst so far."""


def typical_inputs(design: Design, program: Program, steps: int) -> Records:
    """Return a seeded simulation. A lost entry is stale but finite, so peers need no guard."""
    samples = plant_samples(design, steps, seed=0)
    records = Driver(program, design.feedback(simulated=True)).inputs(samples)
    stale = np.ones(samples.y.shape[1])
    for y in records["y"]:
        y[:] = stale = np.where(np.isfinite(y), y, stale)
    return records


def with_faults(records: Records) -> Records:
    """Return the records with each entry of u and y in turn as NaN, in every second one."""
    faulty = records.copy()
    entries = [(name, i) for name in ("u", "y") for i in range(records[name].shape[1])]
    for record, (name, i) in zip(faulty[1::2], cycle(entries)):
        record[name][i] = np.nan
    return faulty


def tour_inputs(design: DropoutDesign, typical: Records) -> list[Records]:
    """Return the values of `typical` under the losses of each tour."""
    masks = ~design.losses.received @ (1 << np.arange(len(design.losses.channels)))
    runs = []
    for sets in tours(design):
        runs.append(np.resize(typical, len(sets)))
        runs[-1]["lost"] = masks[sets]
    return runs


def tours(design: DropoutDesign) -> Iterator[list[int]]:
    """Yield sequences of loss sets from `init`, which together try each set in each state."""
    paths = _shortest_paths(design)
    untried = {state: list(range(design.losses.count)) for state in paths}
    for start, path in paths.items():
        while untried[start]:
            state, tour = start, list(path)
            while untried[state] and len(tour) < len(path) + _LONGEST_TOUR:
                tour.append(untried[state].pop())
                state = _after(design, state, tour[-1])
            yield tour


def _shortest_paths(design: DropoutDesign) -> dict[_State, list[int]]:
    paths: dict[_State, list[int]] = {(0, 0): []}
    queue = list(paths)
    for state in queue:
        for loss_set in range(design.losses.count):
            following = _after(design, state, loss_set)
            if following not in paths:
                paths[following] = [*paths[state], loss_set]
                queue.append(following)
    return paths


def _after(design: DropoutDesign, state: _State, loss_set: int) -> _State:
    (history, burst), losses = state, design.losses
    burst = 0 if losses.sustainable[loss_set] else min(burst + 1, losses.max_burst)
    return int(design.memory[history, loss_set]), burst
