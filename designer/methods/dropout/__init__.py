"""Observers for lost samples and unknown disturbances: luenberger, do, uio and hybrid."""

from swobs.designer.methods.record import LOSS_TASK_KEYS, SpecScope

SCOPE = SpecScope(
    names=("luenberger", "do", "uio", "hybrid"),
    keys=(*LOSS_TASK_KEYS, "start", "start.*", "plant.wrap", "observer.sigma"),
    is_default=True,
)
