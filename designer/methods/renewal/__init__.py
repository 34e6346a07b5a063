"""The renewal law of Sugimoto, as published, with the certificates that hold for it."""

from swobs.designer.methods.record import (
    ANY_LOOP_KEYS,
    LOSS_KEYS,
    NOISE_KEYS,
    RANGE_KEYS,
    SpecScope,
)

SCOPE = SpecScope(
    names=("renewal",),
    keys=(
        "plant.Bd",
        *NOISE_KEYS,
        *RANGE_KEYS,
        "noise.disturbance_step",
        *LOSS_KEYS,
        "loss.max_burst",
        "loss.trace",
        "observer.decay",
        "observer.weight",
        "observer.table_bytes",
        "observer.disturbance_model",
        "observer.frequency",
        "observer.pole_center",
        "observer.pole_radius",
        *ANY_LOOP_KEYS,
    ),
)
