"""Scripts that close in on the inputs at which a flag is raised or dropped.

Random values all but never fall between a threshold and its neighbour, and seldom make just one
entry overflow. At the edge of a flag they do.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from swobs.codegen.comparison import number_at, rank_of
from swobs.codegen.host.player import Call
from swobs.codegen.host.script import Script, episode, play
from swobs.codegen.program import STATUS, Program, Variable, Vector
from swobs.codegen.records import Records
from swobs.codegen.reference import Reference
from swobs.codegen.verification.automaton import Letter

_STEPS = 2

_Place = tuple[str, str, int, int]
"""A real of a script: its part, its variable, its step and its entry."""


def edges(program: Program, plant_data: Records, letter: Letter) -> Iterator[Script]:
    """Yield short episodes of plant data, in which one real at a time is moved by bisection.

    While an argument of init is moved, the word inputs are `letter`, which should lose all data.
    """
    usual = episode(program, 1 + _STEPS)
    usual["calls"][0] = Call.INIT  # alone, so that what init leaves is seen too
    start = plant_data[:_STEPS]
    usual["inputs"][1 : 1 + len(start)] = start
    blind = usual.copy()
    words = (given for given in program.inputs if not isinstance(given, Vector))
    for given, value in zip(words, letter, strict=True):
        blind["inputs"][given.name] = value
    reference = Reference(program)
    for place in _places("arguments", program.init.parameters, 0):
        yield from _sweep(reference, blind, place)
    for step in range(1, 1 + _STEPS):
        for place in _places("inputs", program.inputs, step):
            yield from _sweep(reference, usual, place)


def _places(part: str, variables: tuple[Variable, ...], step: int) -> Iterator[_Place]:
    for given in variables:
        if isinstance(given, Vector):
            yield from ((part, given.name, step, i) for i in range(len(given)))


def _sweep(reference: Reference, script: Script, place: _Place) -> Iterator[Script]:
    """Bisect from the real's own value, up to the largest of the format and down to the least."""
    part, name, step, i = place
    own = script[part][name][step, i]
    trial, top = partial(_trial, reference, script, place), rank_of(np.finfo(own.dtype).max)
    own_flags = trial(rank_of(own))[1]
    for end in (top, -top):
        yield from _bisect(trial, (rank_of(own), own_flags), (end, trial(end)[1]))


def _bisect(
    trial: Callable[[int], tuple[Script, bytes]], near: tuple[int, bytes], far: tuple[int, bytes]
) -> Iterator[Script]:
    """Yield trials between two ranks, until those with different flags are neighbours."""
    if near[1] == far[1] or abs(near[0] - far[0]) < 2:
        return
    rank = (near[0] + far[0]) // 2
    script, flags = trial(rank)
    yield script
    yield from _bisect(trial, near, (rank, flags))
    yield from _bisect(trial, (rank, flags), far)


def _trial(reference: Reference, script: Script, place: _Place, rank: int) -> tuple[Script, bytes]:
    """Return the script with one real changed, and its flags: the words, and what is finite."""
    part, name, step, i = place
    changed = script.copy()
    values = changed[part][name]
    values[step, i] = number_at(rank, values.dtype)
    results = play(reference, changed)
    flags = (
        np.isfinite(results[each.name]) if isinstance(each, Vector) else results[each.name]
        for each in (*reference.program.outputs, STATUS)
    )
    return changed, b"".join(each.tobytes() for each in flags)
