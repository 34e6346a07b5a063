"""Boxes in a Program: their ends, their sizes, and the rules that bound a state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swobs.codegen.ir import (
    Assign,
    Block,
    Comment,
    If,
    NonFinite,
    Span,
    Sum,
    Term,
    Vector,
    select,
)
from swobs.codegen.lowering.statements import copy, unscaled
from swobs.designer.methods.interval.rules import BoundingRules

BOUND = Vector("bound", ("low", "high"), "what one rule gives")
_PARTS = Vector("rule", ("drive", "margin"), "what both ends of a rule share")


@dataclass(frozen=True)
class Box:
    """Two vectors with the same labels."""

    low: Vector
    high: Vector

    def filled(self, low: ArrayLike, high: ArrayLike) -> Block:
        """Return the statements that set the ends to constants."""
        return constant(self.low[:], low), constant(self.high[:], high)

    def copied(self, source: "Box") -> Block:
        """Return the statements that make this box equal another."""
        return copy(self.low[:], source.low[:]), copy(self.high[:], source.high[:])

    def sized(self, size: Vector) -> Block:
        """Return the statements that set `size` to the largest magnitude that the box allows."""
        ends = [(self.low[i], self.high[i], size[i]) for i in range(len(size))]
        return tuple(
            statement
            for low, high, target in ends
            for statement in (Sum(target, (negated(low),)), at_least(target, high))
        )

    def narrowed(self, state: int) -> Block:
        """Return the statements that intersect one state's interval with BOUND."""
        high = self.high[state]
        return at_least(self.low[state], BOUND[0]), If(BOUND[1] < high, (copy(high, BOUND[1]),))

    def replaced(self, state: int) -> Block:
        """Return the statements that set one state's interval to BOUND."""
        return copy(self.low[state], BOUND[0]), copy(self.high[state], BOUND[1])


@dataclass(frozen=True)
class Reading:
    """A signal less its offset, and the magnitude of that. If it is missing they are 0 and inf."""

    value: Vector
    size: Vector
    time: str
    """Its sample, for comments."""

    def missing(self, entries: int | slice = slice(None)) -> Block:
        """Return the statements after which no rule that needs these entries is finite."""
        return Sum(self.value[entries], ()), constant(self.size[entries], np.inf)

    def taken(self, entry: int, deviation: tuple[Term, ...]) -> Block:
        """Return the statements that set one entry."""
        value = self.value[entry]
        return Sum(value, deviation), magnitude(self.size[entry], value)


def constant(target: Span, values: ArrayLike) -> Sum:
    """Return `target` = `values`, which may be one number for all."""
    return Sum(target, (Term(np.full(len(target), values, dtype=np.float64)[:, None], None),))


def negated(source: Span) -> Term:
    """Return the term that is minus `source`."""
    return Term(-np.eye(len(source)), source)


def at_least(target: Span, source: Span) -> If:
    """Return `target` = the larger of itself and `source`."""
    return If(target < source, (copy(target, source),))


def magnitude(target: Span, source: Span) -> Assign:
    """Return `target` = |`source`|."""
    return Assign(target, select(source < 0.0, -source, source))


def apply_rule(
    rules: BoundingRules,
    row: int,
    box: Box,
    sizes: Sequence[Vector],
    signals: Sequence[Reading],
    use: Block,
) -> Block:
    """Return the statements that set BOUND by one rule, and run `use` if it is finite.

    `sizes` holds that of `box` and, if the rule is fed, that of the global box.
    """
    M, (drive, margin) = rules.M[[row]], (_PARTS[0], _PARTS[1])
    cuts = np.cumsum([len(signal.value) for signal in signals])[:-1]
    gains, margins = (np.hsplit(each[[row]], cuts) for each in (rules.gains, rules.signal_margin))
    spreads = [rules.own[[row]], rules.fed[[row]]][: len(sizes)] + margins
    doubts = _terms(spreads, [*sizes, *(signal.size for signal in signals)])
    signed = [np.maximum(M, 0), np.minimum(M, 0)]
    needs = [
        f"{signal.value.labels[i]}[{signal.time}]"
        for signal, used in zip(signals, margins, strict=True)
        for i in np.flatnonzero(used)
    ]
    sources = ", ".join(["the box"] * bool(M.any() or rules.own[row].any()) + needs)
    state = rules.state[row]
    subject = box.low.labels[state] if state >= 0 else "Measured minus predicted"
    return (
        Comment(f"{subject}, from {sources or 'the bounds alone'}."),
        Sum(drive, _terms(gains, [signal.value for signal in signals])),
        Sum(margin, (*doubts, Term(rules.floor[[row], None], None))),
        Sum(BOUND[0], (*_terms(signed, [box.low, box.high]), unscaled(drive), negated(margin))),
        Sum(BOUND[1], (*_terms(signed, [box.high, box.low]), unscaled(drive), unscaled(margin))),
        If(NonFinite(BOUND[:]), (), use),
    )


def _terms(matrices: Sequence[np.ndarray], sources: Sequence[Vector]) -> tuple[Term, ...]:
    pairs = zip(matrices, sources, strict=True)
    return tuple(Term(matrix, source[:]) for matrix, source in pairs if matrix.any())
