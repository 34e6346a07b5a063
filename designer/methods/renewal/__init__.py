"""The renewal law of Sugimoto, as published, with the certificates that hold for it."""

from swobs.designer.methods.record import LOSS_TASK_KEYS, SpecScope

SCOPE = SpecScope(
    names=("renewal",),
    keys=LOSS_TASK_KEYS,
)
