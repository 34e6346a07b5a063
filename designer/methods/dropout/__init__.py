"""Observers for lost samples and unknown disturbances: luenberger, do, uio and hybrid."""

from swobs.designer.methods.record import (
    ANY_LOOP_KEYS,
    LOSS_KEYS,
    NOISE_KEYS,
    RANGE_KEYS,
    SpecScope,
)

SCOPE = SpecScope(
    names=("luenberger", "do", "uio", "hybrid"),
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
    is_default=True,
)
