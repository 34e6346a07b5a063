"""From a spec to the renewal law with tuned gains, rounded for the target and certified."""

from dataclasses import replace
from itertools import count

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.certificate import stated_decay
from swobs.designer.dropout.task import Task, task_of
from swobs.designer.errors import DesignError
from swobs.designer.noise import assumed_levels
from swobs.designer.progress import Progress
from swobs.designer.renewal.applicability import require_applicable
from swobs.designer.renewal.certificates import (
    state_bound,
    state_factors,
    typical_bound,
    typical_factors,
)
from swobs.designer.renewal.claims import COEFFICIENTS
from swobs.designer.renewal.law import Law, decoupling_gains
from swobs.designer.renewal.least_error import least_error
from swobs.designer.renewal.observer import RenewalDesign
from swobs.designer.renewal.tuning import Tuning
from swobs.designer.spec.schema import Spec

_WAY_OUT = 'Lower loss.rate, or set observer.method = "do" or "hybrid".'


def design_renewal(spec: Spec, progress: Progress) -> RenewalDesign:
    """Return the law with the gains of least expected error, and all that is proved of them."""
    task = task_of(spec, "renewal")
    require_applicable(task)
    plant, losses = task.plant, task.losses
    held = {name: task.rounded(f"plant.{name}", getattr(plant, name)) for name in COEFFICIENTS}
    M = task.rounded("A gain", decoupling_gains(plant.C, plant.Bd, losses))
    law = Law(held["A"], held["Bd"], held["C"], M, losses)
    tuning, scaled_L = _tuned(task, M, progress)
    L = task.rounded("A gain", tuning.problem.users_gains(scaled_L)[0])
    scaled_L = tuning.gains_from(L)
    progress("Certifying", 0, None)
    mean_square, mean_square_decay = _mean_square(law, L, tuning, scaled_L)
    lost, state, state_decay = _state(law, L, tuning, scaled_L)
    return RenewalDesign(
        method="renewal",
        spec=spec,
        notes=[*spec.loss.notes, *assumed_levels(spec.noise, plant)],
        **held,
        M=M,
        L=L,
        certified_lost=lost,
        state_decay=state_decay,
        state_factors=state,
        mean_square_decay=mean_square_decay,
        mean_square_factors=mean_square,
    )


def _tuned(task: Task, M: Array, progress: Progress) -> tuple[Tuning, Array]:
    # The law estimates the same x and d as a disturbance observer, under the same noise.
    problem = task_of(task.spec, "do").problem(np.zeros(task.losses.count, dtype=bool))
    steps = count()
    found = least_error(Tuning(problem, M), lambda: progress("Tuning the gains", next(steps), None))
    if found is None:
        raise DesignError(
            "No gains were found for the renewal law: under the typical losses, the error's "
            f"variance diverges for all that were tried. {_WAY_OUT}"
        )
    return found


def _mean_square(law: Law, L: Array, tuning: Tuning, scaled_L: Array) -> tuple[Array, float]:
    factors = typical_factors(replace(tuning.law, losses=law.losses), scaled_L)
    if factors is not None:
        factors = factors @ np.linalg.inv(tuning.basis)
        if (decay := stated_decay(typical_bound(law, L, factors))) < 1:
            return factors, decay
    raise DesignError(
        "No proof was found that the renewal law is stable in mean square with its gains rounded. "
        'Set type = "float64", or observer.method = "do" or "hybrid".'
    )


def _state(law: Law, L: Array, tuning: Tuning, scaled_L: Array) -> tuple[int, Array, float]:
    """Return the most lost, 1 or 0, for which the state's error is proved to decay, and how."""
    size = 2 * len(law.A)
    for lost in (1, 0):
        factors = state_factors(tuning.law, scaled_L, lost)
        factors = factors @ np.linalg.inv(tuning.basis[:size, :size])
        if (decay := stated_decay(state_bound(law, L, lost, factors))) < 1:
            return lost, factors, decay
    raise DesignError(
        "No gains were found for the renewal law: those of least error under the typical losses "
        f"could not be proved stable while nothing is lost. {_WAY_OUT}"
    )
