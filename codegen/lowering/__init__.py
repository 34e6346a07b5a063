"""From a Design to the Program that runs it. Each family has one module here."""

from collections.abc import Callable
from typing import Any

from swobs.codegen.lowering.dropout import lower_dropout
from swobs.codegen.lowering.renewal import lower_renewal
from swobs.codegen.program import Program
from swobs.designer.design import Design
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.renewal.observer import RenewalDesign

_LOWERINGS: dict[type[Design], Callable[[Any], Program]] = {
    DropoutDesign: lower_dropout,
    RenewalDesign: lower_renewal,
}


def lower(design: Design) -> Program:
    """Return the Program that computes this observer, with its coefficients as they are."""
    return _LOWERINGS[type(design)](design)
