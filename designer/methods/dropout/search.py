"""Search for the most accurate table of gains that has a certificate.

The least-error gains are taken as they are if they certify. If not, they are refined. Where that
stalls, the refinement starts again from the solution of a convex SDP or, for a stable plant, from
zero gains. Then the gains' memory grows for as long as that pays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.analysis.estimation import EstimationProblem
from swobs.designer.analysis.least_error import EvaluatedGains, evaluate_gains, kalman_filter_cost
from swobs.designer.arrays import Array, spectral_radius, transpose_each
from swobs.designer.methods.dropout import memory
from swobs.designer.methods.dropout.design import pole_disc
from swobs.designer.methods.dropout.limits import (
    fits_with_memory,
    max_joint_entries,
    max_memory_states,
    suits_sdp,
)
from swobs.designer.methods.dropout.refinement import (
    EdgeConstraints,
    GainRefiner,
    Iterate,
    edge_constraints,
)
from swobs.designer.methods.task import LossTask
from swobs.designer.numerics.barrier import LyapunovCertificate
from swobs.designer.numerics.lyapunov import attained_decay, initial_certificate, minimise_decay
from swobs.designer.numerics.riccati import RiccatiMap, solve_riccati
from swobs.designer.numerics.solvers import project_onto_constraint, solve_sdp

_GOOD_ENOUGH = 1.08**2
"""J over the Kalman filter's, at which the memory stops growing: it costs flash and cycles."""
_MIN_IMPROVEMENT = 0.98**2
"""A larger memory is kept only if it brings the mean squared error down to this share."""
_WORTH_RECENTRING = 1.05
"""J over the least with no certificate, above which a second refinement is tried."""
_FAR_FROM_OPTIMUM = 10
"""The same ratio, above which a second refinement starts afresh from the least-error gains."""
_LOOSENING = 1.02
"""The factor on the decay that takes a stalled iterate back into the interior."""
_SDP_ROUNDS = 3
_DISTURBANCE_GAIN = 0.3
"""The share a of the error in d that a decoupled entry removes. Fixing it keeps this convex."""


@dataclass(frozen=True, eq=False)
class TableCandidate:
    """Gains with a certain memory, and how near they came to their constraints."""

    contexts: list[memory.Context]
    problem: EstimationProblem
    constraints: EdgeConstraints
    iterate: Iterate
    interior: Iterate
    """The iterate before phase II took it to the boundary. Later refinements start here."""
    recentres: bool = False
    """Whether to recentre before phase II, which may end better or worse."""

    @property
    def is_certified(self) -> bool:
        return self.iterate.decay <= self.constraints.decay

    @property
    def J(self) -> float:
        return self.iterate.gains.J

    def refine(
        self, start: Iterate, on_step: Callable[[], None], feasibility_only: bool
    ) -> "TableCandidate":
        """Return the table that `start` leads to. With `feasibility_only`, skip phase II."""
        refiner = GainRefiner(self.problem, self.constraints, on_step)
        iterate = interior = refiner.reach_decay(start)
        if interior.decay <= self.constraints.decay and not feasibility_only:
            interior = refiner.recentre(interior) if self.recentres else interior
            iterate = refiner.minimise_error(interior)
        return replace(self, iterate=iterate, interior=interior)

    def refine_again(self, origin: Iterate, on_step: Callable[[], None]) -> "TableCandidate":
        """Refine with recentring, and from `origin` if this table is uncertified or far off."""
        start, J = self.interior, self.interior.gains.J if self.is_certified else np.inf
        if J > _FAR_FROM_OPTIMUM * origin.gains.J:
            fresh = GainRefiner(self.problem, self.constraints, on_step).approach_decay(origin)
            if fresh.decay <= self.constraints.decay and fresh.gains.J < J:
                start = fresh
        return replace(self, recentres=True).refine(start, on_step, feasibility_only=False)

    def beats(self, best: "TableCandidate") -> bool:
        """Return whether this table is worth having more memory than `best`."""
        if best.is_certified:
            return self.is_certified and self.J < _MIN_IMPROVEMENT * best.J
        goal = best.constraints.decay
        return self.iterate.decay - goal < 0.7 * (best.iterate.decay - goal)


@dataclass(frozen=True, eq=False)
class TableSearch:
    """A search for gains that meet the task with a `margin`, and so still do when rounded."""

    task: LossTask
    margin: float
    on_step: Callable[[], None]
    feasibility_only: bool
    """Whether any certified table will do, however inaccurate."""
    room: float = 0.0
    """What the rounding of each step is expected to add to the decay."""

    def best(self, problem: EstimationProblem, least_error: EvaluatedGains) -> TableCandidate:
        """Return the best table found or, if none is certified, the one that came nearest."""
        constraints = self._constraints(problem)
        graph, F = constraints.graph, constraints.matrices(problem, least_error.K)
        origin = Iterate(least_error, initial_certificate(graph, F))
        tight = Iterate(
            least_error, minimise_decay(graph, F, origin.certificate, constraints.decay)
        )
        best = table = self._memoryless(
            TableCandidate([()], problem, constraints, tight, tight), origin
        )
        goal = self._cost_goal(problem, least_error)
        worth_recentring = max(goal, _WORTH_RECENTRING * least_error.J)
        if table.is_certified and worth_recentring < table.J:
            again = table.refine_again(origin, self.on_step)
            best = table = again if again.J < 1.01 * table.J else table
        # Uncertified rounds are slow, and a hybrid can decouple less instead.
        misses, can_decouple_less = 0, self.task.method == "hybrid" and problem.decoupled.any()
        while misses < (
            1 if self.feasibility_only or (can_decouple_less and not best.is_certified) else 2
        ):
            if best.is_certified and goal >= best.J:
                break
            if not (larger := self._grow_memory(table)):
                break
            table = larger
            best, misses = (table, 0) if table.beats(best) else (best, misses + 1)
        return best if best.is_certified else self._at_slower_decay(best)

    def _at_slower_decay(self, table: TableCandidate) -> TableCandidate:
        """Minimise J at a slower decay, for a table that misses the default one yet is stable."""
        observer, decay = self.task.spec.observer, table.iterate.decay
        if decay >= 1 or observer.decay or observer.pole_radius:
            return table
        slower = replace(table.constraints, decay=decay**0.5)
        return self._refined(replace(table, constraints=slower, recentres=True), table.iterate)

    def _cost_goal(self, problem: EstimationProblem, least_error: EvaluatedGains) -> float:
        """Return the expected error that is not worth more memory."""
        task = self.task
        if self.feasibility_only or max_memory_states(task) == 1:
            return np.inf
        if task.spec.observer.pole_radius or not task.noise.sensor.any():
            return np.inf  # with a disc or perfect sensors, no table nears the Kalman filter
        free = replace(problem, decoupled=np.zeros_like(problem.decoupled))
        error = _GOOD_ENOUGH * kalman_filter_cost(free, least_error)
        if problem.decoupled.any():  # which costs an error that no memory removes
            return max(error, kalman_filter_cost(problem, least_error) / _MIN_IMPROVEMENT)
        return error

    def _memoryless(self, table: TableCandidate, origin: Iterate) -> TableCandidate:
        """Return the least-error gains if they certify as they are, else refined ones."""
        if table.is_certified:
            return table
        problem, constraints = table.problem, table.constraints
        table = self._refined(table, origin)
        worst_cases = self._constraints(problem, max_entries=0)
        if not table.is_certified and suits_sdp(self.task, worst_cases.graph):
            start = sdp_start(problem, worst_cases)
            if start and (gains := evaluate_gains(problem, start[0])):
                table = self._refined(table, Iterate(gains, start[1]))
        if table.is_certified or not (zero_gains := zero_gain_start(problem, constraints)):
            return table
        if zero_gains.decay <= constraints.decay:
            return self._refined(table, zero_gains)
        return (
            table
            if table.iterate.decay < 1
            else replace(table, iterate=zero_gains, interior=zero_gains)
        )

    def _grow_memory(self, table: TableCandidate) -> TableCandidate | None:
        """Return the refined table with about twice the memory, or as much more as fits."""
        known = table.contexts
        room = min(max_memory_states(self.task) - len(known), len(known) + 2)
        if room < 1:
            return None
        extensions = memory.rank_extensions(known, table.problem, table.constraints, table.iterate)
        for added in range(min(room, len(extensions)), 0, -1):
            contexts = known + extensions[:added]
            problem = memory.with_memory(table.problem, contexts)
            constraints = self._constraints(problem)
            if fits_with_memory(self.task, constraints.graph, table.is_certified):
                old, new = (known, table.constraints), (contexts, constraints)
                if start := memory.lift_iterate(table.interior, old, new, problem):
                    if not table.is_certified:
                        loose = replace(start.certificate, decay=start.decay * _LOOSENING)
                        start = replace(start, certificate=loose)
                    recentres = table.recentres or not table.is_certified
                    larger = TableCandidate(contexts, problem, constraints, start, start, recentres)
                    return self._refined(larger, start)
        return None

    def _refined(self, table: TableCandidate, start: Iterate) -> TableCandidate:
        return table.refine(start, self.on_step, self.feasibility_only)

    def _constraints(
        self, problem: EstimationProblem, max_entries: int | None = None
    ) -> EdgeConstraints:
        decay = self.task.target_decay ** (1 + self.margin) - self.room
        if disc := pole_disc(self.task.spec.observer):
            disc = disc[0], disc[1] * (1 - self.margin * min(0.05, 1.001 - disc[1]))
        if max_entries is None:
            max_entries = max_joint_entries(self.task)
        return edge_constraints(problem, decay, disc, max_entries)


def zero_gain_start(problem: EstimationProblem, constraints: EdgeConstraints) -> Iterate | None:
    """Return zero gains, certified at the decay if the plant is as fast, or else below 1."""
    pole, identity = spectral_radius(problem.A), np.eye(len(problem.A))[None]
    if problem.decoupled.any() or pole >= 1:
        return None
    decay = constraints.decay if pole < constraints.decay else pole**0.9
    adjoint = RiccatiMap(problem.A.T[None] / ((pole + decay) / 2), identity, 0 * identity)
    if (P := solve_riccati(adjoint, 0 * identity)) is None:
        return None
    K, graph = np.zeros((problem.memory.size, *problem.C.T.shape)), constraints.graph
    factors = np.linalg.cholesky(P / P.max(), upper=True).repeat(graph.nodes, axis=0)
    holds = attained_decay(graph, constraints.matrices(problem, K), factors) < decay
    gains = evaluate_gains(problem, K) if holds else None
    return Iterate(gains, LyapunovCertificate(factors, decay)) if gains else None


def sdp_start(
    problem: EstimationProblem, constraints: EdgeConstraints
) -> tuple[Array, LyapunovCertificate] | None:
    """Return gains and their certificate from an SDP that ignores J, or None if it has no solution.

    The program is convex, so it finds a table wherever its sufficient condition holds, also where
    the refinement stalls. Each round solves in the coordinates in which the last round's first P is
    I.
    """
    frame = np.eye(len(problem.A))
    for _ in range(_SDP_ROUNDS):
        found = _solve_lmis(problem, constraints, frame)
        if found is None:
            break
        K, factors = found
        F, decay = constraints.matrices(problem, K), constraints.decay
        if attained_decay(constraints.graph, F, factors) < decay:
            return K, LyapunovCertificate(factors, decay)
        frame = factors[0]
    return None


def _solve_lmis(
    problem: EstimationProblem, constraints: EdgeConstraints, frame: Array
) -> tuple[Array, Array] | None:
    """Maximise the margin t over P <= I and a pair (G, Y) per entry. Then K = inv(G) Y.

    On every edge, with de Oliveira's slack variable G,

        [decay^2 P_source, *; (G - Y C) A, G + G' - P_target] >= t I.

    A decoupled entry also has Y C Bd = G [Bd; a I].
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
    lmis = [np.eye(size) >> P_node for P_node in P]
    for edge, entry in enumerate(graph.label):
        source, target = graph.source[edge], graph.target[edge]
        corner = (G[entry] - Y[entry] @ (problem.received[entry, :, None] * C)) @ A
        corner = constraints.scale[edge] * (corner - constraints.shift[edge] * G[entry])
        slack = G[entry] + G[entry].T - P[target]
        block = cp.bmat([[decay**2 * P[source], corner.T], [corner, slack]])
        lmis.append(block >> margin * np.eye(2 * size))
    x, rest = problem.state, problem.internal_model
    aim = np.zeros((size, problem.Bd.shape[1]))
    aim[x] = problem.basis[x, x] @ problem.Bd
    aim[rest] = _DISTURBANCE_GAIN * np.eye(*aim[rest].shape)
    aim = frame @ np.linalg.solve(problem.basis, aim)
    for entry in sorted(signatures.keys() & G.keys()):
        lmis.append(Y[entry] @ signatures[entry] == G[entry] @ aim)
    if not solve_sdp(cp.Problem(cp.Maximize(margin), lmis)):
        return None
    try:
        K = np.zeros((problem.memory.size, *C.T.shape))
        for entry in G:
            K[entry] = inverse @ np.linalg.solve(G[entry].value, Y[entry].value)
        roots = np.linalg.cholesky(np.stack([P_node.value for P_node in P]) + 1e-9 * np.eye(size))
    except np.linalg.LinAlgError:
        return None
    K = K[constraints.substitute] * problem.received[constraints.substitute, None, :]
    if len(entries := problem.decoupled_entries):
        K[entries, x] = project_onto_constraint(K[entries, x], problem.signatures, problem.Bd)
    return K, transpose_each(roots) @ frame
