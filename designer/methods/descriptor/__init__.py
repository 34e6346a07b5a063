"""Unknown-input observers for switched descriptor plants with a Lipschitz nonlinearity."""

from swobs.designer.methods.record import NOISE_KEYS, RANGE_KEYS, SpecScope

SCOPE = SpecScope(
    names=("descriptor",),
    keys=(
        "plant.Bd",
        "plant.E",
        "plant.H",
        "plant.Dd",
        "mode",
        "mode.next",
        "nonlinearity.*",
        *NOISE_KEYS,
        *RANGE_KEYS,
        "observer.decay",
    ),
    selected_by=("nonlinearity", "plant.E", "plant.H", "plant.Dd"),
)
