"""Folding a real into -period/2..period/2, with no branch, no loop and no library.

The number of periods is rounded to a whole one by adding and subtracting a constant so large that
the sum has no fraction. That works up to 2**22 periods in float32, where a number no longer tells
one part of a period from another. Beyond that a fold only shrinks the value, and may overflow.

The period is rounded to the format. That changes it by no larger a share than any coefficient, so
the speed of an angle that wraps for ever is biased by less than its own last place.
"""

import numpy as np

from swobs.codegen.formats import NumberFormat
from swobs.codegen.ir import Assign, Block, Comment, Operation, Operator, Span, Sum, Term, Vector
from swobs.codegen.lowering.statements import unscaled

_TURNS = Vector("turns", ("whole",), "the nearest whole number of periods")


def fold_innovation(entry: Span, period: float, number_format: NumberFormat) -> Block:
    """Return the statements that fold one innovation in place. There are none if `period` is 0."""
    return _fold(entry, period, number_format, "The innovation of {} goes the short way round.")


def fold_state(entry: Span, period: float, number_format: NumberFormat) -> Block:
    """Return the statements that fold one state in place. There are none if `period` is 0.

    Up to two periods are taken off exactly, so the remainder of a compensated state stays valid:
    fold the sum that `Compensation.add` leaves. A non-finite value stays so: guard after folding.
    """
    return _fold(entry, period, number_format, "Keep {} within half a period of 0.")


def _fold(entry: Span, period: float, number_format: NumberFormat, remark: str) -> Block:
    if not period:
        return ()
    rounded, inverse = (float(number_format.dtype.type(each)) for each in (period, 1 / period))
    turns, name = _TURNS[0], entry.vector.labels[entry.start]
    return (
        Comment(f"{remark.format(name)} The large constant rounds to a whole number."),
        Assign(turns, Operation(Operator.WHOLE, (entry * inverse,))),
        Sum(entry, (unscaled(entry), Term(np.array([[-rounded]]), turns))),
    )
