"""From a spec to a certified table of gains, or to the reason why there is none.

MERGED: Zero the gains that do next to nothing, so that the C neither stores nor multiplies them.

The model's coefficients are never pruned: the certificate would then be about another plant.

MERGED: Find the certificate that `mean_square_check` checks, for a table of gains that is given.

MERGED: One attempt at a task: search for a table, round it for the target, and prove what it does.

MERGED: The longest burst that can be certified, and the nearest spec that works when one does not.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from swobs.designer.analysis.certificates import edge_gains, stated_decay
from swobs.designer.analysis.covariance import Chain, chain_of, cost_to_go
from swobs.designer.analysis.mean_square import mean_square_bound
from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import DesignError
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.design import (
    DropoutDesign,
    disc_of,
    error_matrices,
    proven_radius,
)
from swobs.designer.methods.dropout.feasibility import (
    decoupled_sets,
    decoupling_notes,
    require_detectable,
)
from swobs.designer.methods.dropout.least_error import (
    Performance,
    innovation_covariances,
    performance,
    scaled_least_error,
    users_variances,
)
from swobs.designer.methods.dropout.problem import (
    Problem,
    Task,
    longest_burst,
    require_practical,
    task_of,
    with_changes,
)
from swobs.designer.methods.dropout.refinement import completed
from swobs.designer.methods.dropout.search import Search, Table
from swobs.designer.model.availability import loss_graph
from swobs.designer.model.losses import Losses
from swobs.designer.model.noise import assumed_levels
from swobs.designer.numerics.solvers import nearest_solution
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_MOST_RISE = 0.005
"""Of the error's variance, in any entry of z."""
_ROUNDING_NOISE = 1e-14
"""The same with no losses, where the gains are to stay the classical ones."""
_MOST_TRIALS = 24


def pruned(problem: Problem, K: Array, certifies: Callable[[Array], bool]) -> Array:
    """Return the user's gains, with as many (state, channel) pairs zero in every entry as may be.

    The pairs are tried in batches, most negligible first, and a batch that fails is halved.
    """
    before = _variances(problem, K)
    if before is None:
        return K
    has_losses = problem.losses.max_lost or problem.losses.max_burst
    harm = np.where(_may_go(problem, K), _added_variance(problem, K) / before[:, None], np.inf)
    order = np.argsort(harm, axis=None, kind="stable")
    order = order[harm.flat[order] < (_MOST_RISE if has_losses else _ROUNDING_NOISE)]
    kept, batches = np.ones(harm.shape, bool), deque([order] if len(order) else [])
    for _ in range(_MOST_TRIALS):
        if not batches:
            break
        batch, fewer = batches.popleft(), kept.copy()
        fewer.flat[batch] = False
        trial = np.where(fewer, K, 0.0)
        after = _variances(problem, trial) if certifies(trial) else None
        if after is not None and (after <= (1 + _MOST_RISE) * before).all():
            kept = fewer
        elif len(batch) > 1:
            batches.extendleft(reversed(np.array_split(batch, 2)))
    return np.where(kept, K, 0.0)


def _may_go(problem: Problem, K: Array) -> Flags:
    """Return the pairs that are in use, and that play no part in the decoupling."""
    decouples = np.zeros(K.shape[-2:], bool)
    decouples[: len(problem.Bd)] = problem.signatures.any(axis=(0, 2))
    return np.asarray(K.any(axis=(0, 1)) & ~decouples)


def _added_variance(problem: Problem, K: Array) -> Array:
    """Return per pair the mean square of the correction that it makes."""
    gains = performance(problem, problem.own_gains(K))
    assert gains is not None
    S = innovation_covariances(problem, np.arange(problem.memory.size), gains.predicted)
    spread = problem.chain.entry_share[:, None] * np.linalg.diagonal(S) * problem.y_unit**2
    return np.asarray(np.einsum("ej,eij->ij", spread, K.reshape(gains.K.shape) ** 2))


def _variances(problem: Problem, K: Array) -> Array | None:
    gains = performance(problem, problem.own_gains(K))
    return None if gains is None else users_variances(problem, gains)


_MOST_STEPS = 30
_TOLERANCE = 0.01
"""On the decay, as a share of its distance from 1."""
_DIGITS = (4, 7, 10)
"""To try for the factors, which can be the largest part of a design file."""


def with_mean_square(design: DropoutDesign) -> DropoutDesign:
    """Return the design with a certificate for its typical losses, if one is needed and found."""
    if not design.losses.rates.any():
        return design
    F, magnitude = error_matrices(design.Az, design.Cz, design.K)
    found = _certificate(design.losses, design.memory, F, magnitude, design.factors[0])
    decay, factors = found or (None, None)
    return design.model_copy(update={"mean_square_decay": decay, "mean_square_factors": factors})


def _certificate(
    losses: Losses, memory: Indices, F: Array, magnitude: Array, basis: Array
) -> tuple[float, Array] | None:
    """Return a decay below 1 and the factors that prove it, if any are found.

    `basis` takes the error to coordinates in which it is roughly as large in all directions.
    """

    def proved(factors: Array) -> float:
        return mean_square_bound(losses, memory, F, magnitude, factors)

    chain = chain_of(losses.with_least_rate(1e-9), memory)
    factors, decay = None, 1.0
    # Inverse iteration: each step solves at the decay that the last one proved, in its coordinates.
    for _ in range(_MOST_STEPS):
        found = _factors_at(chain, F / decay, basis)
        if found is None or not (bound := proved(found[0])) < decay:
            break
        progress, decay, (factors, basis) = decay - bound, bound, found
        if progress < _TOLERANCE * (1 - decay) or decay < _TOLERANCE:
            break
    if factors is None:
        return None
    enough = decay + _TOLERANCE * (1 - decay)
    factors = next((short for short in _shortened(factors) if proved(short) <= enough), factors)
    factors.flags.writeable = False
    return stated_decay(proved(factors)), factors


def _factors_at(chain: Chain, F: Array, basis: Array) -> tuple[Array, Array] | None:
    """Return the triangular factors of the expected sum of |basis e|^2, and that of their mean."""
    try:
        F = basis @ F @ np.linalg.inv(basis)
        V = cost_to_go(chain, F, np.broadcast_to(np.eye(len(basis)), F.shape))
        if V is None:
            return None
        V = np.concatenate([V, [np.tensordot(chain.situation_share, V, 1)]])
        factors = np.asarray(np.linalg.qr(np.linalg.cholesky(V, upper=True) @ basis, mode="r"))
    except np.linalg.LinAlgError:
        return None
    return factors[:-1], factors[-1]


def _shortened(factors: Array) -> Iterator[Array]:
    for digits in _DIGITS:
        values = [float(f"{value:.{digits}g}") for value in factors.ravel().tolist()]
        yield np.reshape(values, factors.shape)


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


def longest_certified(task: Task, limit: int, progress: Progress) -> DropoutDesign | None:
    """Return a design, not tuned, for the longest burst up to `limit` that could be certified."""
    best, works, fails = None, -1, limit + 1
    while fails - works > 1:
        # Failures are slow, more so for long bursts, so climb to the first before bisecting.
        climbed = min(works + 1 + max(works, 0) // 2, limit)
        burst = climbed if fails > limit else (works + fails) // 2
        if design := _working(task.changed(loss={"max_burst": burst}), progress):
            best, works = design, burst
        else:
            fails = burst
    return best


def none_found(task: Task, nearest: DropoutDesign | None, progress: Progress) -> DesignError:
    """Return the error for a search that failed, with changes that were seen to work."""
    asked = f"a decay of {task.spec.observer.decay}" if task.spec.observer.decay else "stability"
    if task.spec.observer.pole_radius:
        asked += " with the poles in their disc"
    reached = f" The best bound on the decay was {nearest.decay:.6g}." if nearest else ""
    changes = list(_changes_that_work(task, nearest, progress))
    way_out = "Sample faster, add a sensor, or list one under loss.reliable."
    if changes:
        way_out = f"A design was found with {', and another with '.join(changes)}."
    return DesignError(
        f'No observer was found for which the method "{task.method}" could certify {asked} under '
        f"these losses, though one may exist.{reached} {way_out}"
    )


def _changes_that_work(
    task: Task, nearest: DropoutDesign | None, progress: Progress
) -> Iterator[str]:
    losses, observer = task.losses, task.spec.observer
    if observer.pole_radius:
        free = task.changed(observer={"pole_radius": None, "pole_center": None})
        if _working(free, progress):
            yield "no observer.pole_radius"
            return
    if observer.decay and nearest and observer.decay < nearest.decay < 1:
        slower = stated_decay(nearest.decay**0.85, digits=2)
        if slower < 1 and _working(task.changed(observer={"decay": slower}), progress):
            yield f"observer.decay = {slower}"
    if losses.max_burst and not losses.sustainable.all():
        shorter = longest_certified(task, losses.max_burst - 1, progress)
        if shorter:
            yield f"loss.max_burst = {shorter.losses.max_burst}"
    fewer = task.changed(loss={"max_lost": max(losses.max_lost - 1, 0)})
    if losses.max_lost and _working(fewer, progress):
        yield f"loss.max_lost = {fewer.losses.max_lost}"


def _working(task: Task, progress: Progress) -> DropoutDesign | None:
    design = attempt(task, progress, settles=True)
    return design if meets(design, task) else None


_LONGEST_SOUGHT = 60


def design_dropout(spec: Spec, method: str, progress: Progress) -> DropoutDesign:
    """Return the table of least expected error that could be certified."""
    seeks_longest = spec.loss.max_burst == "max"
    task = task_of(with_changes(spec, loss={"max_burst": 0}) if seeks_longest else spec, method)
    require_practical(task)
    require_detectable(task)
    design = _for_longest_burst(task, progress) if seeks_longest else _tuned(task, progress)
    notes = spec.loss.notes + assumed_levels(spec.noise, task.plant) + design.notes
    notes += decoupling_notes(task, np.isin(np.arange(task.losses.count), design.decoupled))
    if len(design.memory) > 1:
        notes.append(
            f"The gains remember earlier losses, in {len(design.memory)} states. "
            "observer.table_bytes sets how large the table may grow."
        )
    return with_mean_square(design.model_copy(update={"notes": notes}))


def _tuned(task: Task, progress: Progress) -> DropoutDesign:
    design = attempt(task, progress)
    if design is None or not meets(design, task):
        raise none_found(task, design, progress)
    return design


def _for_longest_burst(task: Task, progress: Progress) -> DropoutDesign:
    if task.losses.sustainable.all():
        return _tuned(task, progress)
    limit = min(longest_burst(task), _LONGEST_SOUGHT)
    untuned = longest_certified(task, limit, progress)
    if untuned is None:
        return _tuned(task, progress)
    burst = untuned.losses.max_burst
    task = task.changed(loss={"max_burst": burst})
    design = attempt(task, progress)
    design = design if design and meets(design, task) else untuned
    end = "where the search stops" if burst == limit else "the longest that could be certified"
    note = f"loss.max_burst is {burst}, {end}. A shorter one may give a more accurate observer."
    return design.model_copy(update={"notes": [*design.notes, note]})
