"""Design a spec with several methods, keeping each refusal."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from swobs.designer.design import Design
from swobs.designer.dropout.existence import decoupled_sets
from swobs.designer.dropout.synthesis import design_dropout
from swobs.designer.dropout.task import task_of, with_changes
from swobs.designer.errors import DesignError, InputError, SwobsError
from swobs.designer.progress import Progress
from swobs.designer.renewal.synthesis import design_renewal
from swobs.designer.spec import Spec


@dataclass(frozen=True)
class Candidates:
    """By method: its design, or the error that says why it has none."""

    designs: Mapping[str, Design] = field(default_factory=dict)
    refusals: Mapping[str, SwobsError] = field(default_factory=dict)

    def cause(self, method: str) -> str:
        """Return the first sentence of a refusal: its cause, without the way out."""
        message = " ".join(str(self.refusals[method]).split())
        sentence = re.match(r'(?:"[^"]*"|.)*?(?=\.? *$|\. [A-Z])', message)
        return f"{sentence[0] if sentence else message}."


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
                designs[method] = _designed(spec, method, progress)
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
        # Which sets can be decoupled does not depend on the length of bursts, which may be "max".
        task = task_of(with_changes(spec, loss={"max_burst": 0}), method)
        if not decoupled_sets(task).any():
            raise DesignError('No loss set can be decoupled, so it would repeat "do".')
    design = design_dropout(spec, method, labelled)
    if method == "hybrid" and not design.decoupled:
        raise DesignError('No gains that decouple could be certified, so it would repeat "do".')
    return design
