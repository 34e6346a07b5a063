"""The vectors of the switched unknown-input observer."""

from dataclasses import dataclass

from swobs.codegen.lowering.signals import Signal, input_of, output_of
from swobs.codegen.lowering.statements import tabled
from swobs.codegen.program import (
    Span,
    Term,
    Vector,
    Word,
)
from swobs.designer.losses.sets import Losses, losses_of
from swobs.designer.switched_uio.observer import SwitchedDesign


@dataclass(frozen=True, eq=False)
class Parts:
    """A design, and the variables that its routines share."""

    design: SwitchedDesign
    losses: Losses
    u: Signal
    y: Signal
    x: Vector
    d: Vector
    dx: Vector
    last: Vector
    now: Vector

    def term(self, name: str, mode: Word, source: Span) -> tuple[Term, ...]:
        """Return one of the design's matrices per mode times `source`, unless it is zero."""
        matrices = getattr(self.design, name)
        if not matrices.any():
            return ()
        title = "A - I" if name == "dA" else name
        return (Term(tabled(f"{name}_table", matrices, mode, f"{title}, per mode."), source),)


def parts_of(design: SwitchedDesign) -> Parts:
    """Return the variables of one design."""
    plant = design.plant
    return Parts(
        design,
        losses_of(design.spec.loss, plant.outputs),
        input_of(design),
        output_of(design),
        Vector("x", plant.states, "the estimate of the state"),
        Vector("d", plant.disturbances, "the unknown input from the last sample to this one"),
        Vector("dx", plant.states, "the model's change of x until the next sample"),
        Vector("last", plant.outputs, "the last sample's y, or C x if a channel was lost"),
        Vector("now", plant.outputs, "this sample's y, less its offset and D u"),
    )
