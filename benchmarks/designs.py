"""Dropout designs, made as `swobs design` makes them, and timed."""

from benchmarks.measuring import timed
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec


def timed_design(spec: Spec) -> tuple[DropoutDesign, float]:
    """Return the design and its CPU seconds, with the rounding and all certificates."""
    design, seconds = timed(lambda: design_observer(spec))
    assert isinstance(design, DropoutDesign)
    return design, seconds
