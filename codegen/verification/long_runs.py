"""Runs in which one condition lasts until any counter of 8 or 16 bits has wrapped.

The generated C has no such counter, as `passes.ranges` proves the range of every word. Edited C
may. The runs are too long for the reference, so the generated C stands in for it, and the
reference then confirms any difference.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.codegen.host.player import Call
from swobs.codegen.host.process import Host
from swobs.codegen.host.script import Script, episode, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import STATUS, UNCERTIFIED, Program, Word
from swobs.codegen.lowering.switching import LOST, MODE
from swobs.codegen.records import Mismatch, Records, compare
from swobs.codegen.verification.automaton import Letter

_HOLDS = (2**8 - 1, 2**8, 2**8 + 1, 2**16 + 1)
"""A counter that is read only once the condition ends must have wrapped just then."""
_AFTER = 16
"""The steps that follow, with the next mode and nothing lost."""


@dataclass(frozen=True)
class _Condition:
    """What is the same at every step. `lost` is None for the losses of the plant data."""

    lost: int | None
    mode: int
    calls: int = Call.STEP
    finite: bool = True


def long_scripts(
    program: Program, plant_data: Records, letters: Sequence[Letter]
) -> Iterator[Script]:
    """Yield for each condition a script that holds it, from init, for each of several lengths."""
    modes = [each.value for each in program.constants if each.name.startswith("MODE_")] or [1]
    everything = 2 ** plant_data["y"].shape[1] - 1
    losses = dict.fromkeys([None, 0, _most_lost_unflagged(program, letters), everything])
    conditions = [
        *(_Condition(lost, 1) for lost in losses),
        *(_Condition(0, mode) for mode in modes[1:]),
        _Condition(everything, 1, Call.CORRECT | Call.PREDICT),
        _Condition(0, 1, Call.CORRECT),
        _Condition(0, 1, Call.PREDICT),
        _Condition(0, 1, finite=False),
    ]
    for condition in conditions:
        next_mode = modes[condition.mode % len(modes)]
        for steps in _HOLDS:
            yield _hold(program, plant_data, condition, steps, next_mode)


def differences(
    host: Host, script: Script, expected: Records, first_step: int
) -> tuple[int, Mismatch | None]:
    """Compare a build with the generated C's records and, if they differ, with the reference."""
    program, actual = host.program, host.play(script)
    if actual.tobytes() == expected.tobytes() or not compare(program, expected, actual)[0]:
        return 0, None
    return compare(program, play(Reference(program), script), actual, first_step)


def _hold(
    program: Program, plant_data: Records, condition: _Condition, steps: int, next_mode: int
) -> Script:
    data = plant_data[: steps + _AFTER].copy()
    if condition.lost is not None:
        data["y"] = np.nan_to_num(data["y"])
    script = episode(program, steps + _AFTER)
    script["inputs"] = np.resize(data, len(script))
    script["calls"][1:steps] = condition.calls
    held, after = script["inputs"][:steps], script["inputs"][steps:]
    if condition.calls in (Call.CORRECT, Call.PREDICT):
        # The plant stands still meanwhile. Else stale data would restart an interval observer too.
        held[:], after[:] = data[0], np.resize(data[1:], _AFTER)
    if condition.lost is not None:
        held[LOST.name], after[LOST.name] = condition.lost, 0
    if MODE in program.inputs and condition.lost is not None:
        held[MODE.name], after[MODE.name] = condition.mode, next_mode
    if not condition.finite:
        held["u"], held["y"] = np.nan, np.nan
    return script


def _most_lost_unflagged(program: Program, letters: Sequence[Letter]) -> int:
    """Return the widest loss that is covered at first. A wider one's flag would hide a counter."""
    place = [given.name for given in program.inputs if isinstance(given, Word)].index(LOST.name)
    reference, script = Reference(program), episode(program, 1)
    if MODE in program.inputs:
        script["inputs"][MODE.name] = 1
    for lost in sorted({letter[place] for letter in letters}, key=int.bit_count, reverse=True):
        script["inputs"][LOST.name] = lost
        if not play(reference, script)[STATUS.name][0] & UNCERTIFIED.value:
            return lost
    return 0
