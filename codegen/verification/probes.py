"""Scripts planned from a Program's tables and counters, so that no entry is left to chance."""

from collections.abc import Iterator, Sequence

import numpy as np

from swobs.codegen.contents import Entry, entries_of, statements
from swobs.codegen.host.script import Script, episode
from swobs.codegen.program import Pick, Program, Span, Sum, Vector
from swobs.codegen.verification.automaton import Automaton, Letter, State

_PAST_THE_END = 3
_LONGEST_WALK = 32
"""Under losses that are not certified an estimate may grow, and must not overflow on a tour."""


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

    def faults(self) -> Iterator[Script]:
        """Yield each real input as the only non-finite one, in a first step and in a later one."""
        for given in self._vectors:
            for i in range(len(given)):
                script = episode(self._program, 4)
                script["inputs"][given.name][:, i] = np.nan, 1, np.inf, -np.inf
                yield script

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
        height = 2.0 ** (np.finfo(self._program.number_type).maxexp * 5 // 8)
        for state, letter, driver in self._impulses:
            script = self._spell([*self._found.routes[state], letter])
            script["inputs"][driver.vector.name][-1, driver.start] = height
            yield script

    def _plan_impulses(self) -> Iterator[tuple[State, Letter, Span]]:
        inputs = _drivers(self._program)
        planned: set[Entry] = set()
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


def _drivers(program: Program) -> dict[str, list[Span]]:
    """Return per table of matrices the input entries that its columns multiply.

    A column that multiplies a sum is put down to the first input that the sum depends on.
    """
    inputs = [given for given in program.inputs if isinstance(given, Vector)]
    origin = {entry: entry for given in inputs for entry in entries_of(given[:])}
    found: dict[str, list[Span]] = {}
    for _, total in statements(program.correct.body + program.predict.body):
        if not isinstance(total, Sum):
            continue
        for term in total.terms:
            if term.source is None:
                continue
            targets, sources = entries_of(total.target), entries_of(term.source)
            for row, column in np.argwhere(term.used):
                if driver := origin.get(sources[column]):
                    origin.setdefault(targets[row], driver)
                    if isinstance(term.matrix, Pick):
                        found.setdefault(term.matrix.name, []).append(driver)
    return {table: list(dict.fromkeys(drivers)) for table, drivers in found.items()}
