"""The unknown-input observer for a plant whose mode is known (Chen, Yang, Xie and Zhang)."""

from swobs.designer.methods.record import ANY_LOOP_KEYS, NOISE_KEYS, RANGE_KEYS, SpecScope

SCOPE = SpecScope(
    names=("switched-uio",),
    keys=(
        "plant.Bd",
        "mode",
        *NOISE_KEYS,
        *RANGE_KEYS,
        "observer.decay",
        "observer.smoothing",
        *ANY_LOOP_KEYS,
    ),
    selected_by=("mode",),
)
