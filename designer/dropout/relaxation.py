"""The longest burst that can be certified, and the nearest spec that works when one does not."""

from collections.abc import Iterator

from swobs.designer.certificate import stated_decay
from swobs.designer.dropout.attempt import attempt, meets
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.task import Task
from swobs.designer.errors import DesignError
from swobs.designer.progress import Progress


def longest_certified(task: Task, limit: int, progress: Progress) -> DropoutDesign | None:
    """Return a design, not tuned, for the longest burst up to `limit` that could be certified."""
    best, works, fails = None, -1, limit + 1
    while fails - works > 1:
        # Failures are slow, more so for long bursts, so climb to the first before bisecting.
        climbed = min(works + 1 + max(works, 0) // 2, limit)
        burst = climbed if fails > limit else (works + fails) // 2
        if design := _working(task.changed(loss={"max_burst": burst}), progress):
            best, works = design, burst
        else:
            fails = burst
    return best


def none_found(task: Task, nearest: DropoutDesign | None, progress: Progress) -> DesignError:
    """Return the error for a search that failed, with changes that were seen to work."""
    asked = f"a decay of {task.spec.observer.decay}" if task.spec.observer.decay else "stability"
    if task.spec.observer.pole_radius:
        asked += " with the poles in their disc"
    reached = f" The best bound on the decay was {nearest.decay:.6g}." if nearest else ""
    changes = list(_changes_that_work(task, nearest, progress))
    way_out = "Sample faster, add a sensor, or list one under loss.reliable."
    if changes:
        way_out = f"A design was found with {', and another with '.join(changes)}."
    return DesignError(
        f'No observer was found for which the method "{task.method}" could certify {asked} under '
        f"these losses, though one may exist.{reached} {way_out}"
    )


def _changes_that_work(
    task: Task, nearest: DropoutDesign | None, progress: Progress
) -> Iterator[str]:
    losses, observer = task.losses, task.spec.observer
    if observer.pole_radius:
        free = task.changed(observer={"pole_radius": None, "pole_center": None})
        if _working(free, progress):
            yield "no observer.pole_radius"
            return
    if observer.decay and nearest and observer.decay < nearest.decay < 1:
        slower = stated_decay(nearest.decay**0.85, digits=2)
        if slower < 1 and _working(task.changed(observer={"decay": slower}), progress):
            yield f"observer.decay = {slower}"
    if losses.max_burst and not losses.sustainable.all():
        shorter = longest_certified(task, losses.max_burst - 1, progress)
        if shorter:
            yield f"loss.max_burst = {shorter.losses.max_burst}"
    fewer = task.changed(loss={"max_lost": max(losses.max_lost - 1, 0)})
    if losses.max_lost and _working(fewer, progress):
        yield f"loss.max_lost = {fewer.losses.max_lost}"


def _working(task: Task, progress: Progress) -> DropoutDesign | None:
    design = attempt(task, progress, settles=True)
    return design if meets(design, task) else None
