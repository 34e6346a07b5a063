"""The variables of an interval observer, and the statements that its routines share."""

from collections.abc import Callable, Iterator

import numpy as np

from swobs.codegen.lowering.boxes import Box, Reading, applied, constant
from swobs.codegen.lowering.signals import Signal, input_of, output_of
from swobs.codegen.lowering.statements import flag
from swobs.codegen.program import (
    NOT_FINITE,
    Block,
    Comment,
    If,
    Less,
    NonFinite,
    Statement,
    Vector,
    Word,
)
from swobs.designer.interval.observer import ENDS, IntervalDesign, flag_title, suffix_of
from swobs.designer.interval.rules import Rules


class Parts:
    """The variables of one design."""

    def __init__(self, design: IntervalDesign) -> None:
        self.design, plant = design, design.plant
        self.largest = float(np.finfo(design.spec.type).max)
        self.u = input_of(design)
        self.y = output_of(design)
        self.last_u, self.last_y = (_reading(s, "last", "k-1") for s in (self.u, self.y))
        self.new_u, self.new_y = (_reading(s, "new", "k") for s in (self.u, self.y))
        self.shown = self._box("x", "the box that holds the state")
        self.box = self._box("box", "the global box, kept within the range of the type")
        self.last = self._box("last", "a box of the last sample")
        self.size, self.own_size = Vector("size", plant.states), Vector("own_size", plant.states)
        self.bank = [
            (self._box(f"mode{j}", f"the box if mode {j} stays in force", j), _flag(j))
            for j in range(1, len(design.bank) + 1)
        ]

    def show(self, flags: Block) -> Iterator[Statement]:
        """Yield the statements that set the outputs from the global box."""
        yield Comment("A bound this large has overflowed, or stems from one that has.")
        yield from (*self.shown.copied(self.box), *self.box.sized(self.size))
        for i in range(len(self.size)):
            low, high = self.shown.low[i], self.shown.high[i]
            beyond = Less(self.design.horizon, self.size[i])
            yield If(beyond, (constant(low, -np.inf), constant(high, np.inf), *flags))

    def apply(
        self, rules: Rules, box: Box, sizes: list[Vector], use: Callable[[int], Block]
    ) -> Iterator[Statement]:
        """Yield the statements that bound a state by each rule, and `use` for that state."""
        signals = (self.last_u, self.last_y, self.new_y, self.new_u)
        for row, state in enumerate(rules.state.tolist()):
            yield from applied(rules, row, box, sizes, signals, use(state))

    def forget(self, box: Box) -> Block:
        """Return the statements after which a box claims nothing."""
        return box.filled(-self.largest, self.largest)

    def fed_through(self) -> list[int]:
        """Return the inputs that some rule needs at its own sample."""
        design, p = self.design, len(self.u.given)
        every = (design.rules, design.first_rules, design.tests, *design.bank)
        used = np.vstack([rules.signal_margin for rules in every])
        return [i for i in range(p) if used[:, i - p].any()]

    def read_u(self, target: Reading, entries: range | list[int]) -> Iterator[Statement]:
        """Yield the statements that take these entries of u, or mark them as missing."""
        for i in entries:
            unknown = (*target.missing(i), flag(NOT_FINITE))
            yield If(NonFinite(self.u.given[i]), unknown, target.taken(i, self.u.deviation(i)))

    def _box(self, name: str, doc: str, mode: int | None = None) -> Box:
        states = self.design.plant.states
        return Box(
            *(
                Vector(f"{name}_{e}", states, f"the {e} end of {doc}", suffix_of(e, mode))
                for e in ENDS
            )
        )


def _reading(signal: Signal, prefix: str, time: str) -> Reading:
    name, labels = f"{prefix}_{signal.given.name}", signal.given.labels
    value = Vector(name, labels, f"the {prefix} {signal.given.name}, less the operating point")
    return Reading(value, Vector(f"{name}_size", labels, "its magnitude, or inf if missing"), time)


def _flag(mode: int) -> Word:
    return Word(flag_title(mode), f"1 if mode {mode} fits this sample's data, else 0")
