"""The order in which the ways to a certified table are tried."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.dropout import limits, memory
from swobs.designer.dropout.candidate import WORTHWHILE, Table
from swobs.designer.dropout.constraints import Constraints, constraints_of
from swobs.designer.dropout.idle_start import idle_start
from swobs.designer.dropout.least_error import Performance, kalman_error, performance
from swobs.designer.dropout.pole_region import disc_of
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.refinement import Solution
from swobs.designer.dropout.sdp_start import certified_start
from swobs.designer.dropout.task import Task
from swobs.designer.numerics.lyapunov import loose_certificate, tightened

_GOOD_ENOUGH = 1.08**2
"""Of the Kalman filter's mean squared error. Memory costs flash and cycles, so stop here."""
_HAMPERED = 1.05
"""Of the least error with no certificate. Above this, a second refinement may gain something."""
_LOOSENING = 1.02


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
        constraints = self._constraints(problem)
        graph, F = constraints.graph, constraints.matrices(problem, least_error.K)
        origin = Solution(least_error, loose_certificate(graph, F))
        tight = Solution(least_error, tightened(graph, F, origin.certificate, constraints.decay))
        best = table = self._memoryless(Table([()], problem, constraints, tight, tight), origin)
        good_enough = self._good_enough(problem, least_error)
        hampered = max(good_enough, _HAMPERED * least_error.J)
        if table.is_certified and hampered < table.J:
            again = table.retried(origin, self.on_step)
            best = table = again if again.J < 1.01 * table.J else table
        # Uncertified rounds are slow, and a hybrid can decouple less instead.
        misses, has_way_out = 0, self.task.method == "hybrid" and problem.decoupled.any()
        while misses < (1 if self.settles or (has_way_out and not best.is_certified) else 2):
            if best.is_certified and good_enough >= best.J:
                break
            if not (larger := self._larger(table)):
                break
            table = larger
            best, misses = (table, 0) if table.beats(best) else (best, misses + 1)
        return best if best.is_certified else self._at_own_pace(best)

    def _at_own_pace(self, table: Table) -> Table:
        """Return a table that misses the aim tuned for accuracy, if any decay below 1 will do."""
        observer, decay = self.task.spec.observer, table.solution.decay
        if decay >= 1 or observer.decay or observer.pole_radius:
            return table
        slower = replace(table.constraints, decay=decay**0.5)
        return self._refined(replace(table, constraints=slower, is_patient=True), table.solution)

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
            return max(error, kalman_error(problem, least_error) / WORTHWHILE)
        return error

    def _memoryless(self, table: Table, origin: Solution) -> Table:
        """Return the least-error gains if they certify as they are, else refined ones."""
        if table.is_certified:
            return table
        problem, constraints = table.problem, table.constraints
        table = self._refined(table, origin)
        worst_cases = self._constraints(problem, most_entries=0)
        if not table.is_certified and limits.suits_sdp(self.task, worst_cases.graph):
            start = certified_start(problem, worst_cases)
            if start and (gains := performance(problem, start[0])):
                table = self._refined(table, Solution(gains, start[1]))
        if table.is_certified or not (idle := idle_start(problem, constraints)):
            return table
        if idle.decay <= constraints.decay:
            return self._refined(table, idle)
        return table if table.solution.decay < 1 else replace(table, solution=idle, roomy=idle)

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
                if start := memory.lifted(table.roomy, old, new, problem):
                    if not table.is_certified:
                        loose = replace(start.certificate, decay=start.decay * _LOOSENING)
                        start = replace(start, certificate=loose)
                    is_patient = table.is_patient or not table.is_certified
                    larger = Table(contexts, problem, constraints, start, start, is_patient)
                    return self._refined(larger, start)
        return None

    def _refined(self, table: Table, start: Solution) -> Table:
        return table.refined(start, self.on_step, self.settles)

    def _constraints(self, problem: Problem, most_entries: int | None = None) -> Constraints:
        decay = self.task.wanted_decay ** (1 + self.margin)
        if disc := disc_of(self.task.spec.observer):
            disc = disc[0], disc[1] * (1 - self.margin * min(0.05, 1.001 - disc[1]))
        if most_entries is None:
            most_entries = limits.joint_entries(self.task)
        return constraints_of(problem, decay, disc, most_entries)
