"""The order in which the ways to a certified table are tried."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.dropout import limits, memory
from swobs.designer.dropout.constraints import Constraints, constraints_of
from swobs.designer.dropout.least_error import Performance, kalman_error, performance
from swobs.designer.dropout.pole_region import disc_of
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.refinement import Refiner, Solution
from swobs.designer.dropout.sdp_start import certified_start
from swobs.designer.dropout.task import Task
from swobs.designer.numerics.lyapunov import loose_certificate, tightened

_GOOD_ENOUGH = 1.08**2
"""Of the Kalman filter's mean squared error. Memory costs flash and cycles, so stop here."""
_LOOSENING = 1.02
_WORTHWHILE = 0.98**2
"""A larger memory is kept only if it brings the mean squared error down to this share."""


@dataclass(frozen=True, eq=False)
class Table:
    """Gains with a certain memory, and how near they came to their constraints."""

    contexts: list[memory.Context]
    problem: Problem
    constraints: Constraints
    solution: Solution

    @property
    def is_certified(self) -> bool:
        return self.solution.decay <= self.constraints.decay


@dataclass(frozen=True, eq=False)
class Search:
    """A search for gains that meet the task with a `margin`, and so still do when rounded."""

    task: Task
    margin: float
    on_step: Callable[[], None]
    settles: bool
    """Whether any certified table will do, however inaccurate."""

    def best(self, problem: Problem, least_error: Performance) -> Table:
        """Return the best table found or, if none is certified, the one that came nearest."""
        best = table = self._memoryless(problem, least_error)
        good_enough = self._good_enough(problem, least_error)
        misses, patience = 0, 1 if self.settles else 2
        while misses < patience:
            if best.is_certified and good_enough >= best.solution.gains.J:
                break
            if not (larger := self._larger(table)):
                break
            table = larger
            best, misses = (table, 0) if _is_better(table, best) else (best, misses + 1)
        return best

    def _good_enough(self, problem: Problem, least_error: Performance) -> float:
        """Return the expected error that is not worth more memory."""
        task = self.task
        if self.settles or limits.memory_states(task) == 1:
            return np.inf
        if task.spec.observer.pole_radius or not task.noise.sensor.any():
            return np.inf  # with a disc or perfect sensors, no table nears the Kalman filter
        free = replace(problem, decoupled=np.zeros_like(problem.decoupled))
        error = _GOOD_ENOUGH * kalman_error(free, least_error)
        if problem.decoupled.any():  # which has a price that no memory removes
            return max(error, kalman_error(problem, least_error) / _WORTHWHILE)
        return error

    def _memoryless(self, problem: Problem, least_error: Performance) -> Table:
        """Return the least-error gains if they certify as they are, else refined ones."""
        constraints = self._constraints(problem)
        graph, F = constraints.graph, constraints.matrices(problem, least_error.K)
        loose = loose_certificate(graph, F)
        solution = Solution(least_error, tightened(graph, F, loose, constraints.decay))
        if solution.decay <= constraints.decay:
            return Table([()], problem, constraints, solution)
        table = self._refined(Table([()], problem, constraints, Solution(least_error, loose)))
        worst_cases = self._constraints(problem, most_entries=0)
        if table.is_certified or not limits.suits_sdp(self.task, worst_cases.graph):
            return table
        start = certified_start(problem, worst_cases)
        if start and (gains := performance(problem, start[0])):
            return self._refined(Table([()], problem, constraints, Solution(gains, start[1])))
        return table

    def _larger(self, table: Table) -> Table | None:
        """Return the refined table with about twice the memory, or as much more as fits."""
        known = table.contexts
        room = min(limits.memory_states(self.task) - len(known), len(known) + 2)
        if room < 1:
            return None
        extensions = memory.best_extensions(known, table.problem, table.constraints, table.solution)
        for added in range(min(room, len(extensions)), 0, -1):
            contexts = known + extensions[:added]
            problem = memory.with_memory(table.problem, contexts)
            constraints = self._constraints(problem)
            if limits.fits_with_memory(self.task, constraints.graph, table.is_certified):
                old, new = (known, table.constraints), (contexts, constraints)
                if start := memory.lifted(table.solution, old, new, problem):
                    return self._refined_afresh(Table(contexts, problem, constraints, start))
        return None

    def _refined_afresh(self, table: Table) -> Table:
        """Refine a solution that hugs the boundary, where steps are short, by backing away first.

        The way back to the decay is not always found, and then the short steps must do.
        """
        start = table.solution
        loose = replace(start.certificate, decay=start.decay * _LOOSENING)
        refined = self._refined(replace(table, solution=replace(start, certificate=loose)))
        return self._refined(table) if table.is_certified and not refined.is_certified else refined

    def _refined(self, table: Table) -> Table:
        refiner = Refiner(table.problem, table.constraints, self.on_step)
        solution = refiner.reach(table.solution)
        if solution.decay <= table.constraints.decay and not self.settles:
            solution = refiner.improve(solution)
        return Table(table.contexts, table.problem, table.constraints, solution)

    def _constraints(self, problem: Problem, most_entries: int | None = None) -> Constraints:
        decay = self.task.wanted_decay ** (1 + self.margin)
        if disc := disc_of(self.task.spec.observer):
            disc = disc[0], disc[1] * (1 - self.margin * min(0.05, 1.001 - disc[1]))
        if most_entries is None:
            most_entries = limits.joint_entries(self.task)
        return constraints_of(problem, decay, disc, most_entries)


def _is_better(table: Table, best: Table) -> bool:
    if best.is_certified:
        return table.is_certified and table.solution.gains.J < _WORTHWHILE * best.solution.gains.J
    goal = best.constraints.decay
    return table.solution.decay - goal < 0.7 * (best.solution.decay - goal)
