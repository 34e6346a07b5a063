"""Interval observers: boxes that hold the state of an uncertain plant in an unknown mode."""

from swobs.designer.methods.record import LOSS_KEYS, OPEN_LOOP_KEYS, SpecScope

SCOPE = SpecScope(
    names=("interval",),
    keys=("plant.Bd", "mode", "bounds.*", *LOSS_KEYS, "observer.bank", *OPEN_LOOP_KEYS),
    selected_by=("bounds",),
)
