"""What a descriptor design claims: in words, and as checks that need no solver."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from swobs.designer.claims import against_own_spec, require_decay
from swobs.designer.descriptor.gains import proves, rebuilt
from swobs.designer.descriptor.task import Task, task_of
from swobs.designer.errors import CheckError
from swobs.designer.wording import state_rounding

if TYPE_CHECKING:
    from swobs.designer.descriptor.observer import DescriptorDesign


def check_claims(design: DescriptorDesign) -> None:
    """Raise CheckError unless the design's numbers prove all that `state_claims` says."""
    with against_own_spec(design, "descriptor"):
        task = task_of(design.spec)
    for name, values in (rebuilt(task, design.gains) | task.signal_coefficients).items():
        design.require_rounding_of(name, getattr(design, name), values)
    _check_decay(design, task)
    _check_limit(design, task)


def state_claims(design: DescriptorDesign) -> list[str]:
    """Return the guarantee, and what it leaves out, in plain sentences."""
    task, plant = design.task, design.plant
    conditions = ["however d moves"] if plant.disturbances else []
    if len(task.modes) > 1:
        free = len(task.pairs) == len(task.modes) ** 2
        conditions.append("under any switching" + ("" if free else " that `next` allows"))
    if task.terms and task.lipschitz is None:
        conditions.append("for any phi, which the gains cancel")
    elif task.terms:
        conditions.append(f"for any phi with |phi(x) - phi(z)| <= {task.lipschitz} |x - z|")
    sentences = [
        f"While nothing is lost, the error of x shrinks by at least the factor {design.decay} per "
        f"sample in the long run, noise aside{''.join(f', {words}' for words in conditions)}.",
        state_rounding("This is", design.spec.type),
    ]
    if task.terms and task.lipschitz is not None:
        sentences.append("That phi has this Lipschitz constant is assumed, not proved.")
    if task.terms and design.lipschitz_max is None:
        sentences.append(
            "The largest Lipschitz constant is unbounded: gains exist that cancel phi."
        )
    elif task.terms:
        sentences.append(
            f"Other gains, unrounded, converge for a Lipschitz constant up to "
            f"{design.lipschitz_max}."
        )
    return [*sentences, "No lost channel is covered: its last value is used in its place."]


def _check_decay(design: DescriptorDesign, task: Task) -> None:
    require_decay(design.decay, design.spec.observer.decay)
    lipschitz = math.inf if task.lipschitz is None else task.lipschitz
    step = {"Pi": design.Pi, "TH": design.TH}
    if not proves(task, step, design.gains.factors, lipschitz, design.decay):
        raise CheckError(f"The certificate does not prove the decay {design.decay}.")


def _check_limit(design: DescriptorDesign, task: Task) -> None:
    claimed, gains = design.lipschitz_max, design.limit_gains
    if not task.terms:
        if claimed is not None or gains is not None:
            raise CheckError("The design has a lipschitz_max, but its plant has no H.")
        return
    limit = math.inf if claimed is None else claimed
    if limit < (task.lipschitz or 0):
        raise CheckError("lipschitz_max is below the spec's own constant.")
    if gains is None or not proves(task, rebuilt(task, gains), gains.factors, limit, 1.0):
        raise CheckError(f"The certificate does not prove that lipschitz_max is {limit}.")
