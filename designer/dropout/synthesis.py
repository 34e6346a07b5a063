"""From a spec to a certified table of gains, or to the reason why there is none."""

import numpy as np

from swobs.designer.dropout import limits
from swobs.designer.dropout.attempt import attempt, meets
from swobs.designer.dropout.existence import decoupling_notes, require_detectable
from swobs.designer.dropout.mean_square import with_mean_square
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.relaxation import longest_certified, none_found
from swobs.designer.dropout.task import Task, task_of, with_changes
from swobs.designer.noise import assumed_levels
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_LONGEST_SOUGHT = 60


def design_dropout(spec: Spec, method: str, progress: Progress) -> DropoutDesign:
    """Return the table of least expected error that could be certified."""
    seeks_longest = spec.loss.max_burst == "max"
    task = task_of(with_changes(spec, loss={"max_burst": 0}) if seeks_longest else spec, method)
    limits.require_practical(task)
    require_detectable(task)
    design = _for_longest_burst(task, progress) if seeks_longest else _tuned(task, progress)
    notes = spec.loss.notes + assumed_levels(spec.noise, task.plant) + design.notes
    notes += decoupling_notes(task, np.isin(np.arange(task.losses.count), design.decoupled))
    if len(design.memory) > 1:
        notes.append(
            f"The gains remember earlier losses, in {len(design.memory)} states. "
            "observer.table_bytes sets how large the table may grow."
        )
    return with_mean_square(design.model_copy(update={"notes": notes}))


def _tuned(task: Task, progress: Progress) -> DropoutDesign:
    design = attempt(task, progress)
    if design is None or not meets(design, task):
        raise none_found(task, design, progress)
    return design


def _for_longest_burst(task: Task, progress: Progress) -> DropoutDesign:
    if task.losses.sustainable.all():
        return _tuned(task, progress)
    limit = min(limits.longest_burst(task), _LONGEST_SOUGHT)
    untuned = longest_certified(task, limit, progress)
    if untuned is None:
        return _tuned(task, progress)
    burst = untuned.losses.max_burst
    task = task.changed(loss={"max_burst": burst})
    design = attempt(task, progress)
    design = design if design and meets(design, task) else untuned
    end = "where the search stops" if burst == limit else "the longest that could be certified"
    note = f"loss.max_burst is {burst}, {end}. A shorter one may give a more accurate observer."
    return design.model_copy(update={"notes": [*design.notes, note]})
