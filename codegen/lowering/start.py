"""The `init` of an observer that keeps a point estimate."""

from swobs.codegen.lowering.statements import copy
from swobs.codegen.lowering.wording import START
from swobs.codegen.program import Routine, Vector


def starting(x: Vector, *others: Vector) -> Routine:
    """Return the routine that sets `x`, and the first entries of `others`, to x0."""
    x0 = Vector("x0", x.labels, "the state expected at the first sample")
    return Routine((x0,), tuple(copy(each[: len(x)], x0[:]) for each in (x, *others)), START)
