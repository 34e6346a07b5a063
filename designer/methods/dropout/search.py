"""The order in which the ways to a certified table are tried.

MERGED: The table of a stable plant that needs no search: no gains at all.

MERGED: A certified table from one semidefinite program, with no regard for accuracy.

The program is convex, so it finds a table wherever its sufficient condition holds, also where
the local search from the least-error gains stalls.

MERGED: A table of gains on its way through the search.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.arrays import Array, spectral_radius, transposed
from swobs.designer.methods.dropout import memory
from swobs.designer.methods.dropout.design import disc_of
from swobs.designer.methods.dropout.least_error import (
    Performance,
    kalman_error,
    nearest_decoupling,
    performance,
)
from swobs.designer.methods.dropout.problem import (
    Problem,
    Task,
    fits_with_memory,
    joint_entries,
    memory_states,
    suits_sdp,
)
from swobs.designer.methods.dropout.refinement import Constraints, Refiner, Solution, constraints_of
from swobs.designer.numerics.barrier import Certificate
from swobs.designer.numerics.lyapunov import attained_decay, loose_certificate, tightened
from swobs.designer.numerics.riccati import Steps, solution
from swobs.designer.numerics.solvers import solved


def idle_start(problem: Problem, constraints: Constraints) -> Solution | None:
    """Return zero gains, certified at the decay if the plant is as fast, or else below 1."""
    pole, identity = spectral_radius(problem.A), np.eye(len(problem.A))[None]
    if problem.decoupled.any() or pole >= 1:
        return None
    decay = constraints.decay if pole < constraints.decay else pole**0.9
    adjoint = Steps(problem.A.T[None] / ((pole + decay) / 2), identity, 0 * identity)
    if (P := solution(adjoint, 0 * identity)) is None:
        return None
    K, graph = np.zeros((problem.memory.size, *problem.C.T.shape)), constraints.graph
    factors = np.linalg.cholesky(P / P.max(), upper=True).repeat(graph.nodes, axis=0)
    holds = attained_decay(graph, constraints.matrices(problem, K), factors) < decay
    gains = performance(problem, K) if holds else None
    return Solution(gains, Certificate(factors, decay)) if gains else None


_ROUNDS = 3
_LEARNING = 0.3
"""The share a of the error in d that a decoupled entry removes. Fixing it keeps this convex."""


def certified_start(problem: Problem, constraints: Constraints) -> tuple[Array, Certificate] | None:
    """Return gains and their certificate, or None if the solver finds none.

    Each round solves in the coordinates in which the last round's first P is I.
    """
    frame = np.eye(len(problem.A))
    for _ in range(_ROUNDS):
        found = _solved(problem, constraints, frame)
        if found is None:
            break
        K, factors = found
        F, decay = constraints.matrices(problem, K), constraints.decay
        if attained_decay(constraints.graph, F, factors) < decay:
            return K, Certificate(factors, decay)
        frame = factors[0]
    return None


def _solved(problem: Problem, constraints: Constraints, frame: Array) -> tuple[Array, Array] | None:
    """Maximise the margin t over P <= I and a pair (G, Y) per entry.

    On every edge, [decay^2 P_source, *; (G - Y C) A, G + G' - P_target] >= t I. A decoupled
    entry also has Y C Bd = G [Bd; a I]. Then K = inv(G) Y.
    """
    import cvxpy as cp

    graph, decay = constraints.graph, constraints.decay
    size, inverse = len(frame), np.linalg.inv(frame)
    A, C = frame @ problem.A @ inverse, problem.C @ inverse
    signatures = dict(zip(problem.decoupled_entries.tolist(), problem.signatures, strict=True))
    P = [cp.Variable((size, size), symmetric=True) for _ in range(graph.nodes)]
    G = {entry: cp.Variable((size, size)) for entry in np.unique(graph.label).tolist()}
    Y = {entry: cp.Variable(C.T.shape) for entry in G}
    margin = cp.Variable()
    demands = [np.eye(size) >> P_node for P_node in P]
    for edge, entry in enumerate(graph.label):
        source, target = graph.source[edge], graph.target[edge]
        corner = (G[entry] - Y[entry] @ (problem.received[entry, :, None] * C)) @ A
        corner = constraints.scale[edge] * (corner - constraints.shift[edge] * G[entry])
        slack = G[entry] + G[entry].T - P[target]
        block = cp.bmat([[decay**2 * P[source], corner.T], [corner, slack]])
        demands.append(block >> margin * np.eye(2 * size))
    n, q = problem.Bd.shape
    aim = np.vstack([problem.basis[:n, :n] @ problem.Bd, _LEARNING * np.eye(size - n, q)])
    aim = frame @ np.linalg.solve(problem.basis, aim)
    for entry in sorted(signatures.keys() & G.keys()):
        demands.append(Y[entry] @ signatures[entry] == G[entry] @ aim)
    if not solved(cp.Problem(cp.Maximize(margin), demands)):
        return None
    try:
        K = np.zeros((problem.memory.size, *C.T.shape))
        for entry in G:
            K[entry] = inverse @ np.linalg.solve(G[entry].value, Y[entry].value)
        roots = np.linalg.cholesky(np.stack([P_node.value for P_node in P]) + 1e-9 * np.eye(size))
    except np.linalg.LinAlgError:
        return None
    K = K[constraints.stand_in] * problem.received[constraints.stand_in, None, :]
    return nearest_decoupling(problem, K), transposed(roots) @ frame


WORTHWHILE = 0.98**2
"""A larger memory is kept only if it brings the mean squared error down to this share."""
_STRAYED = 10
"""Of the least error. From gains worse than this, where a refinement ends is left to rounding."""


@dataclass(frozen=True, eq=False)
class Table:
    """Gains with a certain memory, and how near they came to their constraints."""

    contexts: list[memory.Context]
    problem: Problem
    constraints: Constraints
    solution: Solution
    roomy: Solution
    """As `solution`, before that was pressed against the boundary, where no step may be left."""
    is_patient: bool = False
    """Whether to back away from the boundary before each refinement. It may end better or worse."""

    @property
    def is_certified(self) -> bool:
        return self.solution.decay <= self.constraints.decay

    @property
    def J(self) -> float:
        return self.solution.gains.J

    def refined(self, start: Solution, on_step: Callable[[], None], settles: bool) -> "Table":
        """Return the table that `start` leads to. With `settles`, stop once it is certified."""
        refiner = Refiner(self.problem, self.constraints, on_step)
        solution = roomy = refiner.reach(start)
        if roomy.decay <= self.constraints.decay and not settles:
            roomy = refiner.backed_away(roomy) if self.is_patient else roomy
            solution = refiner.improve(roomy)
        return replace(self, solution=solution, roomy=roomy)

    def retried(self, origin: Solution, on_step: Callable[[], None]) -> "Table":
        """Return this certified table refined with patience, from `origin` if it has strayed."""
        start = self.roomy
        if start.gains.J > _STRAYED * origin.gains.J:
            near = Refiner(self.problem, self.constraints, on_step).reach_gently(origin)
            if near.decay <= self.constraints.decay and near.gains.J < start.gains.J:
                start = near
        return replace(self, is_patient=True).refined(start, on_step, settles=False)

    def beats(self, best: "Table") -> bool:
        """Return whether this table is worth having more memory than `best`."""
        if best.is_certified:
            return self.is_certified and self.J < WORTHWHILE * best.J
        goal = best.constraints.decay
        return self.solution.decay - goal < 0.7 * (best.solution.decay - goal)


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
        if self.settles or memory_states(task) == 1:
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
        if not table.is_certified and suits_sdp(self.task, worst_cases.graph):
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
        room = min(memory_states(self.task) - len(known), len(known) + 2)
        if room < 1:
            return None
        extensions = memory.best_extensions(known, table.problem, table.constraints, table.solution)
        for added in range(min(room, len(extensions)), 0, -1):
            contexts = known + extensions[:added]
            problem = memory.with_memory(table.problem, contexts)
            constraints = self._constraints(problem)
            if fits_with_memory(self.task, constraints.graph, table.is_certified):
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
            most_entries = joint_entries(self.task)
        return constraints_of(problem, decay, disc, most_entries)
