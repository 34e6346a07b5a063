"""The multi-rate observer of least l2 gain, after Okajima, Hosoe and Hagiwara."""

from swobs.designer.methods.record import ANY_LOOP_KEYS, NOISE_KEYS, RANGE_KEYS, SpecScope

SCOPE = SpecScope(
    names=("multirate",),
    keys=(
        "plant.Bd",
        *NOISE_KEYS,
        *RANGE_KEYS,
        "loss.periods",
        "loss.offsets",
        "observer.decay",
        "observer.weight",
        *ANY_LOOP_KEYS,
    ),
    selected_by=("loss.periods",),
)
