"""What a Program keeps for a late sensor: the input response, and the samples that must wait.

`designer.methods.sensors.retrodiction` needs any trajectory o of the model under the inputs of the
last `delay` steps. One that ran for ever would drift or diverge. So o starts again from zero each
time the ring comes round, all but its fast modes, and the one before runs on for one more round.
"""

import numpy as np

from swobs.codegen.ir import (
    Assign,
    Block,
    Comment,
    Expression,
    If,
    Ring,
    Span,
    Statement,
    Sum,
    Term,
    Vector,
    Word,
    WordRing,
    select,
)
from swobs.codegen.lowering.statements import copy, restart_if_not_finite, unscaled
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.retrodiction import reachable

Kept = Vector | Word | Ring | WordRing


class DelayLine:
    """The rings of one sensor. Those that it does not need are left out: all, with no delay."""

    def __init__(self, design: SensorDesign, index: int, held: Vector) -> None:
        sensor, table = design.sensors[index], design.tables[index]
        name, own, (least, most) = sensor.name, list(sensor.channels), sensor.ages
        self._name, self._held, self._hold, self._length = name, held, table.hold, most + 1
        pattern = reachable(design.Az)
        followed = [each for j, each in enumerate(design.tables) if table.follows >> j & 1]
        pushes = [abs(design.Bz), *(abs(each.K).max(axis=0) for each in followed)]
        is_driven = (pattern @ np.hstack(pushes)).any(axis=1)
        is_seen = (abs(design.Cz[own]) @ pattern).any(axis=0)
        self._pick = pick = np.eye(len(pattern))[is_driven & is_seen & bool(most)]
        self._A, self._B = pick @ design.Az @ pick.T, pick @ design.Bz
        self._C, self._D = design.Cz[own] @ pick.T, design.D[own] * bool(most)
        self._fast = 0 * self._A if table.fast is None else pick @ table.fast @ pick.T
        labels = tuple(design.model.names[i] for i in pick.argmax(axis=1))
        doc = f"{name}: the response to the inputs since the ring came round"
        self._new = Vector(f"{name}_response", labels, doc)
        self._old = Vector(f"{name}_former", labels, f"{doc} the time before")
        outputs = tuple(design.plant.outputs[i] for i in own)
        self._shown = Vector(f"{name}_shown", outputs)
        self.has_response = bool(labels) or bool(self._D.any())
        doc = f"{name}: the outputs of that response at each of the last steps"
        self._ring = Ring(f"{name}_past", outputs, self._length, doc)
        self.holds = table.hold > least
        doc = f"{name}: the samples that wait until they are {table.hold} steps old"
        self._waiting = Ring(f"{name}_waiting", outputs, self._length, doc)
        self._marks = WordRing(f"{name}_marks", self._length, 1, f"{name}: 1 where a sample waits")
        self._cursor = Word(f"{name}_cursor", f"{name}: this step's place in the rings", most)
        self._slot = Word(f"{name}_slot", "the place of the step at which it was taken", most)

    @property
    def memory(self) -> tuple[Kept, ...]:
        """All that must be kept."""
        parts: dict[Kept, bool] = {
            **dict.fromkeys((self._new, self._old), bool(len(self._new))),
            self._ring: self.has_response,
            **dict.fromkeys((self._waiting, self._marks), self.holds),
            self._cursor: self.has_response or self.holds,
        }
        return tuple(part for part, is_needed in parts.items() if is_needed)

    def record(self) -> Block:
        """Return the statements that note this step's outputs of the response."""
        if not self.has_response:
            return ()
        terms = [Term(self._C, self._new[:])] * bool(len(self._new))
        terms += [Term(self._D, self._held[:])] * bool(self._D.any())
        stores = (
            Assign(self._ring.slot(self._cursor, i), entry)
            for i, entry in enumerate(self._shown[:].entries)
        )
        return Sum(self._shown[:], tuple(terms)), *stores

    def follow(self, change: Vector) -> Block:
        """Return the statements that add a prompter sensor's correction to the response."""
        if not len(self._new):
            return ()
        slow = Vector(f"{self._name}_followed", self._new.labels)
        return (
            Comment(f"The samples of {self._name} that are on their way were taken before this."),
            Sum(slow[:], (Term(self._pick, change[:]), Term(-self._fast @ self._pick, change[:]))),
            *(
                Sum(each[:], (unscaled(slow[:]), unscaled(each[:])))
                for each in (self._new, self._old)
            ),
        )

    def retrodict(self, z: Vector, age: Expression) -> tuple[Block, Span, tuple[Term, ...]]:
        """Return statements, z - o after them, and the term of -(C o + D u) at that age."""
        if not self.has_response:
            return (), z[:], ()
        loads = (
            Assign(entry, self._ring.slot(self._slot, i))
            for i, entry in enumerate(self._shown[:].entries)
        )
        block: Block = (*self._locate(age), *loads)
        terms = (Term(-np.eye(len(self._shown)), self._shown[:]),)
        if not len(self._new):
            return block, z[:], terms
        free = Vector("unforced", z.labels, "z less the response to the inputs")
        old, new = (
            (Sum(free[:], (unscaled(z[:]), Term(-self._pick.T, each[:]))),)
            for each in (self._old, self._new)
        )
        return (*block, If(self._cursor < age, old, new)), free[:], terms

    def keep(self, age: Expression, sample: Vector) -> Block:
        """Return the statements that put a young sample by."""
        stores = (
            Assign(self._waiting.slot(self._slot, i), entry)
            for i, entry in enumerate(sample[:].entries)
        )
        return *self._locate(age), *stores, Assign(self._marks.slot(self._slot), 1)

    def release(self, sample: Vector) -> tuple[Block, Expression, Block]:
        """Return statements, a word that then tells whether a sample is due, and its loads."""
        due = Word("due", "1 if a sample has waited long enough", 1)
        mark = self._marks.slot(self._slot)
        loads = tuple(
            Assign(entry, self._waiting.slot(self._slot, i))
            for i, entry in enumerate(sample[:].entries)
        )
        return (*self._locate(self._hold), Assign(due, mark), Assign(mark, 0)), due, loads

    def advance(self) -> Block:
        """Return the statements that move on by one step."""
        if not (self.has_response or self.holds):
            return ()
        cursor, moves, turn = self._cursor, list[Sum](), tuple[Statement, ...]()
        if len(self._new):
            pushed, moved = (
                Vector(f"{self._name}_{role}", self._new.labels) for role in ("pushed", "moved")
            )
            rows = np.diag(self._B.any(axis=1).astype(np.float64))
            moves.append(Sum(pushed[:], (Term(self._B, self._held[:]),) * bool(self._B.size)))
            for each in (self._new, self._old):
                moves.append(Sum(moved[:], (Term(self._A, each[:]), Term(rows, pushed[:]))))
                moves.append(copy(each[:], moved[:]))
            turn = (
                copy(self._old[:], self._new[:]),
                Sum(self._new[:], (Term(self._fast, self._old[:]),)),
                *(restart_if_not_finite(self._new) if self._fast.any() else ()),
            )
        return (
            Comment(f"The rings of {self._name} move on by one step."),
            *moves,
            If(cursor < cursor.high, (Assign(cursor, cursor + 1),), (Assign(cursor, 0), *turn)),
        )

    def _locate(self, age: Expression) -> Block:
        place, length = Word("place"), self._length
        return (
            Assign(place, self._cursor + length - age),
            Assign(self._slot, select(place < length, place, place - length)),
        )
