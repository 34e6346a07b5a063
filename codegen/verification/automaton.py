"""A Program's words as an automaton: which word inputs, in which order, read which table entry."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Assign, Block, If, Lookup, Pick, Program, Statement, Sum, Word
from swobs.codegen.visit import TableEntry, table_sizes

State = tuple[int, ...]
"""The words that are kept between steps."""
Letter = tuple[int, ...]
"""The word inputs of one step."""

_MAX_TRIALS = 500_000


@dataclass(frozen=True)
class Move:
    """One step with finite inputs."""

    letter: Letter
    reads: frozenset[TableEntry]
    target: State


@dataclass(frozen=True)
class Exploration:
    """Enough moves to read every table entry that was found to be reachable."""

    routes: dict[State, tuple[Letter, ...]]
    """Per state, the letters that lead to it from init."""
    moves: dict[State, list[Move]]
    """Per state, the moves from it that were the first to read some entry."""


class Automaton:
    """The reference with its arithmetic taken out, which leaves the reads of tables.

    Its reals stay as init left them, so it cannot plan a way to a table behind a test of reals.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._reference = Reference(
            replace(
                program,
                correct=replace(program.correct, body=_without_sums(program.correct.body)),
                predict=replace(program.predict, body=_without_sums(program.predict.body)),
            )
        )
        self._kept = [v.name for v in program.kept if isinstance(v, Word)]
        self.word_inputs = [given.name for given in program.inputs if isinstance(given, Word)]
        self.start = self._state()
        self.letters = self._letters()
        """One letter for each different thing that the first step can do."""

    def move(self, state: State, letter: Letter) -> Move:
        """Return what one step does."""
        reference, given = self._reference, dict(zip(self.word_inputs, letter, strict=True))
        reference.words.update(zip(self._kept, state, strict=True))
        reference.reads.clear()
        reference.correct(*(given.get(v.name) for v in self._program.correct.parameters))
        reference.predict(*(given.get(v.name) for v in self._program.predict.parameters))
        return Move(letter, frozenset(reference.reads), self._state())

    def settling(self, letter: Letter) -> int:
        """Return for how many steps repeating a letter leads to new states."""
        seen, state = set[State](), self.start
        while state not in seen and len(seen) < _MAX_TRIALS:
            seen.add(state)
            state = self.move(state, letter).target
        return len(seen)

    def explore(self) -> Exploration:
        """Search from init, nearest states first, until every entry is read or none is left."""
        total = sum(table_sizes(self._program).values())
        found = Exploration({self.start: ()}, {})
        read: set[TableEntry] = set()
        waiting, postponed = deque([self.start]), deque[State]()
        while (waiting or postponed) and len(read) < total:
            state = (waiting or postponed).popleft()
            # A counter that picks no table multiplies the states, and leads to nothing new.
            if waiting and self.move(state, self.letters[0]).reads <= read:
                postponed.append(state)
                continue
            found.moves[state] = []
            for letter in self.letters:
                move = self.move(state, letter)
                if not move.reads <= read:
                    read |= move.reads
                    found.moves[state].append(move)
                if move.target not in found.routes:
                    found.routes[move.target] = (*found.routes[state], letter)
                    waiting.append(move.target)
            if len(found.moves) * len(self.letters) > _MAX_TRIALS:
                break
        return found

    def _state(self) -> State:
        return tuple(self._reference.words[name] for name in self._kept)

    def _letters(self) -> list[Letter]:
        """Join the Program's constants by OR, for as long as that does something new."""
        letters = [(0,) * len(self.word_inputs)]
        first = self.move(self.start, letters[0])
        tried, effects = set(letters), {(first.reads, first.target)}
        for known in letters:
            for i, word in enumerate(known):
                for constant in self._program.constants:
                    letter = (*known[:i], word | constant.value, *known[i + 1 :])
                    if letter in tried:
                        continue
                    tried.add(letter)
                    move = self.move(self.start, letter)
                    if (move.reads, move.target) not in effects:
                        effects.add((move.reads, move.target))
                        letters.append(letter)
        return letters


def _without_sums(block: Block) -> Block:
    kept: list[Statement] = []
    for statement in block:
        if isinstance(statement, Sum):
            for pick in (term.matrix for term in statement.terms):
                if isinstance(pick, Pick):
                    indices = np.arange(len(pick.matrices))
                    kept.append(Assign(Word(""), Lookup(pick.name, indices, pick.index)))
        elif isinstance(statement, If):
            then, otherwise = map(_without_sums, (statement.then, statement.otherwise))
            kept.append(If(statement.condition, then, otherwise))
        elif isinstance(statement, Assign) and isinstance(statement.target, Word):
            kept.append(statement)
    return tuple(kept)
