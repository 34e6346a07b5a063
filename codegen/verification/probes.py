"""Test inputs planned from a Program, so that no table entry and no threshold is left to chance.

Its tables and counters give episodes that reach every entry. Bisection finds the boundary values
at which a flag changes: random values all but never fall between a threshold and its neighbour,
and seldom make just one entry overflow.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from swobs.codegen.host.player import Call
from swobs.codegen.host.script import Script, episode, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import STATUS, WORD_MAX, Pick, Program, Span, Sum, Variable, Vector, Word
from swobs.codegen.records import Records, number_at, rank_of
from swobs.codegen.verification.automaton import Automaton, Letter, State
from swobs.codegen.visit import TableEntry, statements

_PAST_THE_END = 3
_LONGEST_WALK = 32
"""Under losses that are not certified an estimate may grow, and must not overflow on a tour."""
_STEPS = 2
_Place = tuple[str, str, int, int]
"""A real of a script: its part, its variable, its step and its entry."""


class Probes:
    """The planned episodes of one Program. Each starts with init."""

    def __init__(self, program: Program) -> None:
        self._program, self._automaton = program, Automaton(program)
        self._vectors = [given for given in program.inputs if isinstance(given, Vector)]
        self._found = self._automaton.explore()
        self._impulses = list(self._plan_impulses())

    @property
    def letters(self) -> list[Letter]:
        """Word inputs that between them reach every table."""
        return self._automaton.letters

    @property
    def impulse_steps(self) -> int:
        """The length of all `impulses` together."""
        return sum(len(self._found.routes[state]) + 1 for state, _, _ in self._impulses)

    @property
    def blackout(self) -> Letter:
        """All constants joined by OR, which loses every channel."""
        everything = int(np.bitwise_or.reduce([0, *(c.value for c in self._program.constants)]))
        return (everything,) * len(self._automaton.word_inputs)

    def burst(self) -> Script:
        """Return `blackout`, held until every counter has stopped or wrapped."""
        letter = self.blackout
        return self._spell([letter] * (self._automaton.settling(letter) + _PAST_THE_END))

    def tour(self, random: np.random.Generator) -> Iterator[Script]:
        """Yield episodes that read every reachable entry in few steps, with random inputs."""
        left = {state: list(moves) for state, moves in self._found.moves.items()}
        for first in left:
            while left[first]:
                state, letters = first, list(self._found.routes[first])
                end = len(letters) + _LONGEST_WALK
                while left.get(state) and len(letters) < end:
                    move = left[state].pop()
                    letters.append(move.letter)
                    state = move.target
                script = self._spell(letters)
                for given in self._vectors:
                    script["inputs"][given.name] = random.normal(size=(len(script), len(given)))
                yield script

    def impulses(self) -> Iterator[Script]:
        """Yield per matrix of a table, and per input that it multiplies, an episode to show it.

        All is zero until the last step, in which that one input is a large power of two. The
        products are then exact, and too large for any other term to hide their last bit.
        """
        height = 2.0 ** (self._program.format.limits.maxexp * 5 // 8)
        for state, letter, driver in self._impulses:
            script = self._spell([*self._found.routes[state], letter])
            script["inputs"][driver.vector.name][-1, driver.start] = height
            yield script

    def _plan_impulses(self) -> Iterator[tuple[State, Letter, Span]]:
        inputs = _drivers(self._program)
        planned: set[TableEntry] = set()
        for state, moves in self._found.moves.items():
            for move in moves:
                for table, _ in sorted(move.reads - planned):
                    for driver in inputs.get(table, ()):
                        yield state, move.letter, driver
                planned |= move.reads

    def _spell(self, letters: Sequence[Letter]) -> Script:
        script = episode(self._program, len(letters))
        for i, name in enumerate(self._automaton.word_inputs):
            script["inputs"][name] = [letter[i] for letter in letters]
        return script


class Outages:
    """What can be planned with no search of the Program's words: the plant data, and an outage."""

    def __init__(self, program: Program, plant_data: Records, most_steps: int) -> None:
        self._program, self._plant_data, self._most_steps = program, plant_data, most_steps
        words = [given.name for given in program.inputs if isinstance(given, Word)]
        everything = int(np.bitwise_or.reduce([0, *(c.value for c in program.constants)]))
        self.blackout: Letter = (everything,) * len(words)
        """All constants joined by OR, which loses every channel."""
        met = zip(*(plant_data[name].tolist() for name in words), strict=True)
        self.letters: list[Letter] = list(dict.fromkeys([(0,) * len(words), self.blackout, *met]))
        """The word inputs that the plant data holds."""
        self._words = words

    def burst(self) -> Script:
        """Return plant data around a `blackout`, which outlasts every counter if steps allow."""
        data = self._plant_data[: self._most_steps // 8]
        highs = (each.high for each in self._program.kept if isinstance(each, Word))
        longest = max((high for high in highs if high < WORD_MAX), default=0) + _PAST_THE_END
        script = episode(self._program, min(longest + 2 * len(data), self._most_steps))
        for name, word in zip(self._words, self.blackout, strict=True):
            script["inputs"][name] = word
        script["inputs"][: len(data)] = script["inputs"][len(script) - len(data) :] = data
        return script


def faults(program: Program) -> Iterator[Script]:
    """Yield each real input as the only non-finite one, in a first step and in a later one."""
    for given in program.inputs:
        for i in range(len(given)) if isinstance(given, Vector) else ():
            script = episode(program, 4)
            script["inputs"][given.name][:, i] = np.nan, 1, np.inf, -np.inf
            yield script


def _drivers(program: Program) -> dict[str, list[Span]]:
    """Return per table of matrices the input entries that its columns multiply.

    A column that multiplies a sum is put down to the first input that the sum depends on.
    """
    inputs = [given for given in program.inputs if isinstance(given, Vector)]
    origin = {entry: entry for given in inputs for entry in given[:].entries}
    found: dict[str, list[Span]] = {}
    for _, total in statements(program.step):
        if not isinstance(total, Sum):
            continue
        for term in total.terms:
            if term.source is None:
                continue
            targets, sources = total.target.entries, term.source.entries
            for row, column in np.argwhere(term.used):
                if driver := origin.get(sources[column]):
                    origin.setdefault(targets[row], driver)
                    if isinstance(term.matrix, Pick):
                        found.setdefault(term.matrix.name, []).append(driver)
    return {table: list(dict.fromkeys(drivers)) for table, drivers in found.items()}


def boundary_scripts(program: Program, plant_data: Records, letter: Letter) -> Iterator[Script]:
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
