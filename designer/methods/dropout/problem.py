"""SHIM: the old home of this name, until its importers use the new one."""

from swobs.designer.methods.task import loss_task as task_of

__all__ = ["task_of"]
