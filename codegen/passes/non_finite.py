"""Data-flow analysis: which reals a non-finite value is sure to reach, if its guard is left out."""

from dataclasses import dataclass, field

import numpy as np

from swobs.codegen.ir import Assign, Block, Expression, If, NonFinite, Span, Sum, Word
from swobs.codegen.visit import Place, mentioned_reals, mentions

Fault = tuple[Place, Span]
"""A guard that would have acted, and the entry that was not finite."""
_Reach = dict[Span, frozenset[Fault]]
_Premise = tuple[Expression, bool]


@dataclass(frozen=True)
class Propagation:
    """The faults of a block, and where they are at its end."""

    faults: frozenset[Fault]
    reach: _Reach

    def reaching(self, entry: Span) -> frozenset[Fault]:
        """Return the faults that leave this entry non-finite, whichever branches are taken."""
        return self.reach.get(entry, frozenset())


def propagate_faults(block: Block, guards: set[Place]) -> Propagation:
    """Follow the block, in which the `If` at each of `guards` always runs its `otherwise`."""
    walk = _Walk(guards)
    reach = walk.block(block, (), {})
    return Propagation(frozenset(walk.premises), reach)


@dataclass(frozen=True)
class _Walk:
    guards: set[Place]
    premises: dict[Fault, set[_Premise]] = field(default_factory=dict)
    """Per fault so far, conditions on words whose value is known if it has happened."""
    assigned: list[Word] = field(default_factory=list)

    def block(self, block: Block, outer: Place, before: _Reach) -> _Reach:
        reach = dict(before)
        for index, statement in enumerate(block):
            place = (*outer, index)
            match statement:
                case Sum():
                    reach |= _after_sum(statement, reach)
                case Assign(Span() as entry):
                    reach[entry] = frozenset()  # a select may pass over a fault
                case Assign(Word() as target):
                    self.assigned.append(target)
                    for premises in self.premises.values():
                        premises -= {each for each in premises if mentions(each[0], target)}
                case If(NonFinite(values), _, otherwise) if place in self.guards:
                    for entry in values.entries:
                        self.premises[place, entry] = set()
                        reach[entry] = reach.get(entry, frozenset()) | {(place, entry)}
                    reach = self.block(otherwise, (*place, 0), reach)
                case If():
                    reach = self._branch(statement, place, reach)
        return reach

    def _branch(self, branch: If, place: Place, before: _Reach) -> _Reach:
        """Keep the faults that reach an entry on both sides, or on the only side they allow."""
        condition = branch.condition
        only = {
            side: {fault for fault, known in self.premises.items() if (condition, side) in known}
            for side in (False, True)
        }
        after = {}
        for side, block in ((False, branch.otherwise), (True, branch.then)):
            earlier, start = set(self.premises), len(self.assigned)
            after[side] = self.block(block, (*place, int(side)), before)
            changed = any(mentions(condition, word) for word in self.assigned[start:])
            for fault in self.premises.keys() - earlier:
                only[side].add(fault)
                if not changed and not mentioned_reals(condition):
                    self.premises[fault].add((condition, side))
        joined = {}
        for entry in after[False] | after[True]:
            otherwise, then = (after[side].get(entry, frozenset()) for side in (False, True))
            joined[entry] = (then & otherwise) | (then & only[True]) | (otherwise & only[False])
        return joined


def _after_sum(total: Sum, before: _Reach) -> _Reach:
    targets = total.target.entries
    after: _Reach = dict.fromkeys(targets, frozenset())
    for term in total.terms:
        if term.source is not None:
            sources = term.source.entries
            for row, column in np.argwhere(term.used):
                after[targets[row]] |= before.get(sources[column], frozenset())
    return after
