"""The choice of gains as an optimisation problem, in coordinates in which all is of size 1.

MERGED: More process noise for a filter that would otherwise all but stop listening to its sensors.

MERGED: A spec, resolved into all that a dropout designer needs to know.

MERGED: How large a problem the designer takes on. Sizes, not clocks, decide: a design must repeat.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads its slow sub-packages only when they are used

from swobs.designer.analysis.covariance import Chain, chain_of
from swobs.designer.arrays import (
    Array,
    Flags,
    Indices,
    Matrix,
    for_target,
    spectral_radius,
    transposed,
)
from swobs.designer.errors import InputError
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.design import MOST_MEMORY_STATES, bytes_for
from swobs.designer.model.disturbance import Model, model_of
from swobs.designer.model.losses import Losses, losses_of
from swobs.designer.model.noise import Noise, noise_of, state_weights
from swobs.designer.model.plant import Plant, sampled_plant
from swobs.designer.numerics.riccati import Steps, solution
from swobs.designer.spec.schema import Spec

_NOISE_FLOOR = 1e-8
"""The share of its natural variance that a state or sensor gets if the spec gives it none."""
_FINEST_SENSOR = 1e-12
"""The least such share for a sensor that has some. Two that repeat each other need it."""
_WEIGHT_FLOOR = 1e-3
"""The share of the weight that is spread evenly, so that no state's error is free to grow."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the mean of e' W e over a table of gains K, with one entry per (h, s).

    The user's z is `basis` times this one, and the user's y is `y_unit` times this one. `basis`
    is lower triangular, so the first `len(Bd)` entries still span x. Tables are flat here: entry
    `h * losses.count + s`.
    """

    A: Matrix
    C: Matrix
    Bd: Matrix
    Q: Matrix
    R: Array
    """The variance of each sensor."""
    W: Matrix
    basis: Matrix
    y_unit: Array
    losses: Losses
    decoupled: Flags
    """Per loss set, whether the x rows of its gains must satisfy K C Bd = Bd."""
    memory: Indices

    @cached_property
    def chain(self) -> Chain:
        """How the entries follow each other under typical losses."""
        return chain_of(self.losses, self.memory)

    @cached_property
    def received(self) -> Flags:
        """Per entry and channel, whether it arrives."""
        return np.tile(self.losses.received, (len(self.memory), 1))

    @cached_property
    def decoupled_entries(self) -> Indices:
        """The entries whose loss set is decoupled."""
        return np.flatnonzero(np.tile(self.decoupled, len(self.memory)))

    @cached_property
    def signatures(self) -> Array:
        """Per decoupled entry, C Bd with the lost rows zeroed: how d shows in the innovation."""
        signature = self.C[:, : len(self.Bd)] @ self.Bd
        return self.received[self.decoupled_entries, :, None] * signature

    def corrections(self, K: Array) -> Array:
        """Return I - K C, which takes the predicted error to the corrected one."""
        return np.eye(len(self.A)) - K @ self.C

    def error_matrices(self, K: Array) -> Array:
        """Return F = (I - K C) A, which takes one corrected error to the next."""
        return self.corrections(K) @ self.A

    def sensor_noise(self, K: Array) -> Array:
        """Return K R K', the covariance that a correction adds."""
        return K * self.R @ transposed(K)

    def users_gains(self, K: Array) -> Array:
        """Return the gains in the user's units, indexed by h and s."""
        gains = self.basis @ K / self.y_unit * self.received[:, None, :]
        return gains.reshape(*self.memory.shape, *K.shape[1:])

    def own_gains(self, K: Array) -> Array:
        """Undo `users_gains`."""
        return np.asarray(_inverse(self.basis) @ K.reshape(-1, *K.shape[2:]) * self.y_unit)

    def users_factors(self, factors: Array) -> Array:
        """Return the factors of a certificate in the user's units."""
        return np.asarray(factors @ _inverse(self.basis))


def problem_of(
    model: Model, Bd: Matrix, sensor: Array, weight: Array, losses: Losses, decoupled: Flags
) -> Problem:
    """Return the problem of a table with no memory, roughly scaled. `weight` is per entry of x."""
    Q, R, natural = _floored_noise(model, sensor**2)
    W = np.diag(np.pad(weight**2, (0, len(Q) - len(weight))))
    memory = np.zeros((1, losses.count), dtype=np.int64)
    units = np.eye(len(Q)), np.ones(len(R))
    problem = Problem(model.Az, model.Cz, Bd, Q, R, W, *units, losses, decoupled, memory)
    return rescaled(problem, np.diag(natural))


def rescaled(problem: Problem, covariance: Matrix) -> Problem:
    """Return the problem in coordinates in which this covariance of the error is I."""
    basis = np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))
    inverse, n = _inverse(basis), len(problem.Bd)
    C = problem.C @ basis
    y_unit = np.sqrt((C**2).sum(axis=1) + problem.R)
    return replace(
        problem,
        A=inverse @ problem.A @ basis,
        C=C / y_unit[:, None],
        Bd=inverse[:n, :n] @ problem.Bd,
        Q=inverse @ problem.Q @ inverse.T,
        R=problem.R / y_unit**2,
        W=basis.T @ problem.W @ basis,
        basis=problem.basis @ basis,
        y_unit=problem.y_unit * y_unit,
    )


def with_even_weight(problem: Problem) -> Problem:
    """Return the problem with W of trace 1, and a little weight on every direction."""
    size = len(problem.W)
    W = problem.W / np.trace(problem.W)
    return replace(problem, W=(1 - _WEIGHT_FLOOR) * W + _WEIGHT_FLOOR * np.eye(size) / size)


def _inverse(lower: Matrix) -> Matrix:
    return np.asarray(scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True))


def _floored_noise(model: Model, R: Array) -> tuple[Matrix, Array, Array]:
    """Return Q and R with no zero variance, and a natural variance for each entry of z.

    That is what the noise builds up in a few samples or, where no noise reaches, the least that
    the sensors could resolve. Both follow a change of units.
    """
    A = model.Az / max(1.0, spectral_radius(model.Az))
    reached, C, resolved = model.Q, model.Cz, np.zeros(len(A))
    for _ in A:
        reached = A @ reached @ A.T + model.Q
        resolved += 1 / np.where(R > 0, R, 1.0) @ C**2
        C = C @ A
    unreached = 1 / np.where(resolved > 0, resolved, 1.0)
    natural = np.where(reached.diagonal() > 0, reached.diagonal(), unreached)
    seen = model.Cz**2 @ natural
    seen = np.where(seen > 0, seen, 1.0)
    R = np.where(R > 0, np.maximum(R, _FINEST_SENSOR * seen), _NOISE_FLOOR * seen)
    own = model.Q.diagonal()
    return model.Q + _NOISE_FLOOR * np.diag(np.where(own > 0, own, natural)), R, natural


_FAR_TOO_SLOW = 0.01
"""A Kalman filter's 1 - decay, as a share of the one that is wanted."""
_FAR_TOO_LARGE = 1e8
"""Its variance, in units of a few samples' noise. Then its own units are better to start in."""


def with_fading(problem: Problem, decay: float) -> Problem:
    """Return the problem or, if its Kalman filter is far slower than `decay`, a brisker one.

    The search would start too far from any certified gains, and in the wrong units. The noise that
    is added makes the filter forget its past at the rate `decay`, as a certified one must.
    """
    A, seen = problem.A, problem.C.T / problem.R @ problem.C
    if (P := _predicted(A, problem.Q, seen)) is not None:
        pole = spectral_radius(np.linalg.solve(np.eye(len(A)) + P @ seen, A))
        if 1 - pole > _FAR_TOO_SLOW * (1 - decay):
            return rescaled(problem, np.diag(P.diagonal())) if P.max() > _FAR_TOO_LARGE else problem
    if (P := _predicted(A / decay, problem.Q, seen)) is None:
        return problem
    return rescaled(replace(problem, Q=problem.Q + (1 - decay**2) * P), np.diag(P.diagonal()))


def _predicted(A: Matrix, Q: Matrix, seen: Matrix) -> Matrix | None:
    """Return the covariance of the Kalman filter's prediction with nothing lost, if it settles."""
    P = solution(Steps(A[None], Q[None], seen[None]), np.zeros((1, len(A))))
    return None if P is None else P[0]


_DEFAULT_DECAY = 0.9999
_MOST_FOR_BURSTS = 1e7
"""Past this size of their chain, bursty losses are tuned for as if they were independent."""


@dataclass(frozen=True, eq=False)
class Task:
    """The spec's parts, for one method."""

    spec: Spec
    method: str
    plant: Plant
    noise: Noise
    losses: Losses
    model: Model

    @property
    def required_decay(self) -> float:
        """The decay that a design must beat. If the spec asks for none, stability will do."""
        return self.spec.observer.decay or 1.0

    @property
    def wanted_decay(self) -> float:
        """The decay to aim for."""
        return self.spec.observer.decay or _DEFAULT_DECAY

    @property
    def unit(self) -> Array:
        """Per entry of z, a size that follows the units that it is given in."""
        return self.problem_as_given(np.zeros(self.losses.count, dtype=bool)).basis.diagonal()

    def rounded(self, name: str, values: Array) -> Array:
        """Return coefficients as the target holds them."""
        return for_target(name, values, self.spec.type)

    def changed(self, **tables: Mapping[str, object]) -> Task:
        """Return the task with some keys of the spec replaced."""
        return task_of(with_changes(self.spec, **tables), self.method)

    def problem(self, decoupled: Flags, easing: float = 1.0) -> Problem:
        """Return the problem to tune for: that as given, with more noise if it is far too slow."""
        problem = self.problem_as_given(decoupled, easing)
        return with_fading(problem, max(self.wanted_decay, _DEFAULT_DECAY))

    def problem_as_given(self, decoupled: Flags, easing: float = 1.0) -> Problem:
        """Return the optimisation problem, for the model as rounded and `easing` times the losses.

        Every loss set gets some chance, so that each has a best gain; one that is to be
        certified gets enough for its gain to be sensible.
        """
        losses, model = self.losses, self.model
        if easing < 1 or losses.count**2 * model.Az.size > _MOST_FOR_BURSTS:
            independent = self.spec.loss.model_copy(update={"mean_burst": None})
            losses = losses_of(independent, self.plant.outputs)
            losses = replace(losses, rates=easing * losses.rates)
        least_rate = 1e-3 if losses.max_lost or losses.max_burst else 1e-9
        losses = losses.with_least_rate(least_rate)
        Az, Cz = self.rounded("plant.A", model.Az), self.rounded("plant.C", model.Cz)
        weight = state_weights(self.spec.observer, len(self.plant.states))
        model = replace(model, Az=Az, Cz=Cz)
        return problem_of(model, self.plant.Bd, self.noise.sensor, weight, losses, decoupled)


def with_changes(spec: Spec, **tables: Mapping[str, object]) -> Spec:
    """Return the spec with some keys of some of its tables replaced."""
    changed = {name: getattr(spec, name).model_copy(update=keys) for name, keys in tables.items()}
    return spec.model_copy(update=changed)


def task_of(spec: Spec, method: str) -> Task:
    """Return what a spec asks of this method."""
    plant = sampled_plant(spec)
    if method != "luenberger" and not plant.disturbances:
        raise InputError(
            f'The method "{method}" needs plant.Bd, which says where the disturbance enters. '
            'Add it, or set observer.method = "luenberger".'
        )
    noise, losses = noise_of(spec.noise, plant), losses_of(spec.loss, plant.outputs)
    return Task(spec, method, plant, noise, losses, model_of(plant, noise, method, spec.observer))


_DEFAULT_TABLE_BYTES = 16384
_MOST_BURST = 250
_MOST_UNKNOWNS = 4000
"""Entries of Lyapunov matrices. Their Newton system is dense."""
_UNKNOWNS_WITH_MEMORY = 1500
_UNKNOWNS_UNCERTIFIED = 700
"""Fewer, since a round that fails to reach the decay takes ten times the steps."""
_SDP_WORK = 3e8
_USUAL_WORK = 2e10
_MOST_WORK = 1.5e11
"""Roughly the floating-point operations of one Newton step."""


def require_practical(task: Task) -> None:
    """Refuse at once a spec that is too large to design, or whose table cannot fit its budget."""
    losses, size = task.losses, len(task.model.Az)
    if not losses.sustainable.all() and losses.max_burst > (longest := longest_burst(task)):
        way_out = "Lower loss.max_lost, or list channels under loss.groups or loss.reliable."
        if longest >= 0:
            way_out = f"The limit for this plant and these channels is {longest}."
        raise InputError(
            f"With {size} states to estimate, {len(losses.groups)} channels that can be lost and "
            f"loss.max_lost = {losses.max_lost}, loss.max_burst = {losses.max_burst} is too large "
            f"a problem. {way_out}"
        )
    budget, least = task.spec.observer.table_bytes, bytes_for(losses, size, task.spec.type, 1)
    if budget is not None and budget < least:
        raise InputError(
            f"observer.table_bytes is {budget}, but the smallest table takes {least}. Raise it, "
            "or list channels under loss.groups or loss.reliable."
        )


def longest_burst(task: Task) -> int:
    """Return the longest burst whose problem is practical, or -1 if there is none."""
    losses = task.losses
    loops = int(losses.sustainable.sum()) if task.spec.observer.pole_radius else 0
    needed = max(loops, math.comb(len(losses.groups), losses.max_lost)) + 1
    practical = (
        burst
        for burst in range(_MOST_BURST + 1)
        if (burst + 1 + loops) * _width(task) <= _MOST_UNKNOWNS
        and needed * _entry_work(task, burst) <= _MOST_WORK
    )
    return max(practical, default=-1)


def joint_entries(task: Task) -> int:
    """Return how many entries of the table to optimise together with the certificate."""
    burst = 0 if task.losses.sustainable.all() else task.losses.max_burst
    return int(_USUAL_WORK / _entry_work(task, burst))


def memory_states(task: Task) -> int:
    """Return the most states that the memory may have."""
    budget = task.spec.observer.table_bytes
    each = bytes_for(task.losses, len(task.model.Az), task.spec.type, 2) // 2
    fitting = (_DEFAULT_TABLE_BYTES if budget is None else budget) // each
    return max(1, min(fitting, joint_entries(task) // task.losses.count, MOST_MEMORY_STATES))


def fits_with_memory(task: Task, graph: Graph, is_certified: bool) -> bool:
    """Return whether a graph is small enough for one of several rounds of growing the memory."""
    most = _UNKNOWNS_WITH_MEMORY if is_certified else _UNKNOWNS_UNCERTIFIED
    return graph.nodes * _width(task) <= most


def suits_sdp(task: Task, graph: Graph) -> bool:
    """Return whether a general solver gets through this graph's SDP in seconds."""
    return len(graph.label) * (4 * _width(task)) ** 3 <= _SDP_WORK


def _width(task: Task) -> int:
    size = len(task.model.Az)
    return size * (size + 1) // 2


def _entry_work(task: Task, burst: int) -> float:
    """Return the work of eliminating one entry: a matrix product, and the passes over memory."""
    rows, gains = (burst + 1) * _width(task), task.model.Cz.size
    return rows**2 * gains + 300 * (rows + (burst + 1) * gains) * gains + gains**3 + 1e6
