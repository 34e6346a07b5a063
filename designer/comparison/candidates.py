"""Design a spec with several methods, keeping each refusal."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from swobs.designer.design import Design
from swobs.designer.dropout.existence import decoupled_sets, require_detectable
from swobs.designer.dropout.synthesis import design_dropout
from swobs.designer.dropout.task import Task, task_of, with_changes
from swobs.designer.errors import DesignError, InputError, SwobsError
from swobs.designer.progress import Progress
from swobs.designer.renewal.synthesis import design_renewal
from swobs.designer.rounding import require_precision
from swobs.designer.spec.schema import Spec


@dataclass(frozen=True)
class Candidates:
    """By method: its design, or the error that says why it has none."""

    designs: Mapping[str, Design] = field(default_factory=dict)
    refusals: Mapping[str, SwobsError] = field(default_factory=dict)


def cause_of(refusal: SwobsError) -> str:
    """Return the first sentence of a refusal: its cause, without the way out."""
    message = " ".join(str(refusal).split())
    sentence = re.match(r'(?:"[^"]*"|.)*?(?=\.?$|\. [A-Z])', message)
    return f"{sentence[0] if sentence else message}."


def decoupling_task(spec: Spec, method: str) -> Task:
    """Return the task of "uio" or "hybrid", or raise DesignError if it has nothing to decouple."""
    if spec.loss.max_burst == "max":  # what can be decoupled does not depend on it
        spec = with_changes(spec, loss={"max_burst": 0})
    task = task_of(spec, method)
    require_detectable(task)
    if not decoupled_sets(task).any():
        raise DesignError('No loss set can be decoupled, so it would repeat "do".')
    return task


def with_methods(
    known: Candidates, spec: Spec, methods: Iterable[str], progress: Progress
) -> Candidates:
    """Return the candidates with these methods added, for a spec whose method is "auto".

    None is designed twice.
    """
    designs, refusals = dict(known.designs), dict(known.refusals)
    for method in methods:
        if method not in designs and method not in refusals:
            try:
                design = _designed(spec, method, progress)
                require_precision(design.error_dynamics(), spec.type)
                designs[method] = design
            except (DesignError, InputError) as refusal:
                refusals[method] = refusal
    return Candidates(designs, refusals)


def _designed(spec: Spec, method: str, progress: Progress) -> Design:
    def labelled(activity: str, done: int, total: int | None) -> None:
        progress(f"{method}: {activity}", done, total)

    if method == "renewal":
        if spec.loss.max_burst == "max":  # it certifies no burst, so there is none to seek
            spec = with_changes(spec, loss={"max_burst": 1})
        return design_renewal(with_changes(spec, observer={"method": method}), labelled)
    if method == "hybrid":
        decoupling_task(spec, method)
    design = design_dropout(spec, method, labelled)
    if method == "hybrid" and not design.decoupled:
        raise DesignError('No gains that decouple could be certified, so it would repeat "do".')
    return design
