"""One attempt at a task: search for a table, round it for the target, and prove what it does."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from swobs.designer.arrays import Array, Flags
from swobs.designer.certificate import edge_gains, stated_decay
from swobs.designer.dropout.candidate import Table
from swobs.designer.dropout.claims import error_matrices
from swobs.designer.dropout.constraints import completed
from swobs.designer.dropout.existence import decoupled_sets
from swobs.designer.dropout.least_error import Performance, scaled_least_error
from swobs.designer.dropout.loss_graph import loss_graph
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.pole_region import disc_of, proven_radius
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.pruning import pruned
from swobs.designer.dropout.search import Search
from swobs.designer.dropout.task import Task
from swobs.designer.graph import Graph
from swobs.designer.numerics.residue import nearest_solution
from swobs.designer.progress import Progress

_MARGINS = (0.02, 0.2, 0.9)
"""How much faster than asked to design for, so that the gains still certify when rounded."""
_EASINGS = (1.0, 0.5, 0.1, 0.01)
"""Shares of the typical loss rate to tune for, until the error's variance is finite."""
_KEPT_RATE = 0.9
"""Of 1 - decay, what pruning must leave."""


def attempt(task: Task, progress: Progress, settles: bool = False) -> DropoutDesign | None:
    """Return a design that meets the task or else, if there is one, the nearest miss.

    With `settles`, stop at the first table that certifies, however inaccurate.
    """
    steps, misses = count(), []
    activity = f"Designing for bursts of {task.losses.max_burst}" if settles else "Designing"
    for problem, least_error, notes in _tunings(task):
        for margin in _MARGINS:
            search = Search(task, margin, lambda: progress(activity, next(steps), None), settles)
            table = search.best(problem, least_error)
            design = _rounded_design(task, table, notes)
            if meets(design, task):
                return design if settles else _pruned(design, task, table.problem)
            misses.append(design)
            if not table.is_certified:
                break
    return min(misses, key=lambda design: design.decay, default=None)


def meets(design: DropoutDesign | None, task: Task) -> bool:
    """Return whether a design's certificate proves all that the task asks."""
    if design is None or design.decay >= 1 or design.decay > task.required_decay:
        return False
    disc = disc_of(task.spec.observer)
    matrices = error_matrices(design.Az, design.Cz, design.K)
    return disc is None or proven_radius(design, disc[0], *matrices) <= disc[1]


def _tunings(task: Task) -> Iterator[tuple[Problem, Performance, list[str]]]:
    """Yield the problems to try in turn, each with its least-error gains and notes on it."""
    for decoupled in _decouplings(task):
        for easing in _EASINGS:
            if found := scaled_least_error(task.problem(decoupled, easing)):
                eased = (
                    "Under the typical losses, the error's variance diverged for every table "
                    f"tried, so the gains are tuned for {easing:.0%} of loss.rate."
                )
                yield *found, [eased] if easing < 1 else []
                break


def _decouplings(task: Task) -> Iterator[Flags]:
    """Yield the sets to decouple. A hybrid that cannot be certified with all has fewer."""
    possible = decoupled_sets(task)
    yield possible
    if task.method == "hybrid" and possible[0] and possible[1:].any():
        yield np.arange(len(possible)) == 0
    if task.method == "hybrid" and possible.any():
        yield np.zeros_like(possible)


def _rounded_design(task: Task, table: Table, notes: list[str]) -> DropoutDesign:
    """Return the design with the decay that its certificate proves, which may be too slow."""
    model, plant, problem, solution = task.model, task.plant, table.problem, table.solution
    Az, Cz = task.rounded("plant.A", model.Az), task.rounded("plant.C", model.Cz)
    K = completed(problem, table.constraints, solution.gains.K, solution.certificate)
    K = task.rounded("A gain", _users_gains(task, problem, K))
    graph, _ = loss_graph(task.losses, problem.memory)
    factors, pole_factors = np.split(
        problem.users_factors(solution.certificate.factors), [graph.nodes]
    )
    return DropoutDesign(
        method=task.method,
        spec=task.spec,
        notes=notes,
        Az=Az,
        Bz=task.rounded("plant.B", model.Bz),
        Cz=Cz,
        D=task.rounded("plant.D", plant.D),
        u_offset=task.rounded("plant.u_offset", plant.u_offset),
        y_offset=task.rounded("plant.y_offset", plant.y_offset),
        memory=problem.memory,
        K=K,
        decoupled=np.flatnonzero(problem.decoupled).tolist(),
        decay=_proven_decay(graph, factors, Az, Cz, K),
        factors=factors,
        pole_factors=pole_factors if len(pole_factors) else None,
    )


def _users_gains(task: Task, problem: Problem, K: Array) -> Array:
    """Return the gains in the user's units, decoupling anew: the change of basis mixes the rows."""
    K, plant, y_unit = problem.users_gains(K), task.plant, problem.y_unit
    if (sets := problem.decoupled).any():
        G = task.losses.received[sets, :, None] * (plant.C @ plant.Bd) / y_unit[:, None]
        n = len(plant.A)
        K[:, sets, :n] = nearest_solution(K[:, sets, :n] * y_unit, G, plant.Bd) / y_unit
    return K


def _pruned(design: DropoutDesign, task: Task, problem: Problem) -> DropoutDesign:
    """Return the design with fewer gains, which the same certificate proves nearly as fast."""
    graph, _ = loss_graph(task.losses, design.memory)

    def with_gains(K: Array) -> DropoutDesign:
        decay = _proven_decay(graph, design.factors, design.Az, design.Cz, K)
        return design.model_copy(update={"K": K, "decay": decay})

    def certifies(K: Array) -> bool:
        trial = with_gains(K)
        return meets(trial, task) and 1 - trial.decay >= _KEPT_RATE * (1 - design.decay)

    return with_gains(pruned(problem, design.K, certifies))


def _proven_decay(graph: Graph, factors: Array, Az: Array, Cz: Array, K: Array) -> float:
    F, magnitude = error_matrices(Az, Cz, K)
    return stated_decay(min(float(edge_gains(graph, F, factors, magnitude).max()), 1e300))
