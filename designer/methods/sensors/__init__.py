"""Observers for sensors with their own rates, delays, outages and gates: gains by age."""

from swobs.designer.methods.record import ANY_LOOP_KEYS, NOISE_KEYS, RANGE_KEYS, SpecScope

SCOPE = SpecScope(
    names=("luenberger", "do", "uio", "hybrid"),
    keys=(
        *("plant.Bd", "plant.wrap", "sensor", "start", "start.*"),
        *NOISE_KEYS,
        *RANGE_KEYS,
        "noise.disturbance_step",
        *("loss.periods", "loss.offsets", "loss.rate", "loss.mean_burst", "loss.max_burst"),
        *("loss.groups", "loss.reliable", "loss.trace"),
        *("observer.decay", "observer.sigma", "observer.table_bytes"),
        *("observer.disturbance_model", "observer.frequency"),
        *ANY_LOOP_KEYS,
    ),
    selected_by=("sensor", "loss.periods"),
)
