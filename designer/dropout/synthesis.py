"""From a spec to a certified table of gains, rounded for the target."""

from itertools import count

import numpy as np

from swobs.designer.certificate import edge_gains, stated_decay
from swobs.designer.dropout.claims import error_matrices
from swobs.designer.dropout.existence import decoupled_sets, require_detectable
from swobs.designer.dropout.least_error import nearest_decoupling, scaled_least_error
from swobs.designer.dropout.loss_graph import loss_graph
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.refinement import Refiner, Solution
from swobs.designer.dropout.search import certified
from swobs.designer.dropout.task import Task, task_of
from swobs.designer.errors import DesignError
from swobs.designer.noise import assumed_levels
from swobs.designer.progress import Progress
from swobs.designer.spec import Spec

_MARGINS = (0.02, 0.2, 0.9)
"""How much faster than asked to design for, so that the gains still certify when rounded."""


def design_dropout(spec: Spec, progress: Progress) -> DropoutDesign:
    """Return the table of least expected error that can be certified."""
    method: str = spec.observer.method
    if method == "auto":
        method = "do" if spec.plant.Bd else "luenberger"
    task = task_of(spec, method)
    require_detectable(task)
    found = scaled_least_error(task.problem(decoupled_sets(task)))
    if found is None:
        raise DesignError(
            "No observer was found: under the typical losses, the error's variance diverges for "
            "every table tried. Lower loss.rate, or sample faster."
        )
    problem, least_error = found
    steps, graph = count(), loss_graph(task.losses, problem.memory)[0]
    refiner = Refiner(problem, graph, lambda: progress("Refining the gains", next(steps), None))
    for margin in _MARGINS:
        aim = task.wanted_decay ** (1 + margin)
        solution = certified(refiner, least_error, aim)
        design = _rounded_design(task, problem, solution)
        if design.decay < 1 and design.decay <= task.required_decay:
            return design
        if solution.decay > aim:
            break
    raise DesignError(f"No observer was found: the best decay was {design.decay:.6g}.")


def _rounded_design(task: Task, problem: Problem, solution: Solution) -> DropoutDesign:
    """Return the design with the decay that its certificate proves, which may be too slow."""
    model, plant = task.model, task.plant
    Az, Cz = task.rounded("plant.A", model.Az), task.rounded("plant.C", model.Cz)
    K = task.rounded("A gain", problem.users_gains(nearest_decoupling(problem, solution.gains.K)))
    factors = problem.users_factors(solution.certificate.factors)
    F, magnitude = error_matrices(Az, Cz, K)
    gains = edge_gains(loss_graph(task.losses, problem.memory)[0], F, factors, magnitude)
    return DropoutDesign(
        method=task.method,
        spec=task.spec,
        notes=assumed_levels(task.spec.noise, plant),
        Az=Az,
        Bz=task.rounded("plant.B", model.Bz),
        Cz=Cz,
        D=task.rounded("plant.D", plant.D),
        u_offset=task.rounded("plant.u_offset", plant.u_offset),
        y_offset=task.rounded("plant.y_offset", plant.y_offset),
        memory=problem.memory,
        K=K,
        decoupled=np.flatnonzero(problem.decoupled).tolist(),
        decay=stated_decay(min(float(gains.max()), 1e300)),
        factors=factors,
    )
