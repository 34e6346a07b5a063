"""From a spec to a certified table of gains, or to the reason why there is none.

The search works in scaled coordinates, with a margin on the decay. Its table is rounded for the
target, and gains that do next to nothing are pruned, so that the C neither stores nor multiplies
them. The model's coefficients never are: the certificate would then be about another plant. The
fastest decay of what is left is then certified, with the rounding of each step. If that fails, the
search is repeated with room for that rounding, or else more states are compensated.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from swobs.designer.analysis.certificates import round_up_decay
from swobs.designer.analysis.covariance import find_mean_square_certificate
from swobs.designer.analysis.estimation import EstimationProblem
from swobs.designer.analysis.fastest_decay import best_certificate, fastest_certificates
from swobs.designer.analysis.kalman import innovation_covariance
from swobs.designer.analysis.least_error import (
    EvaluatedGains,
    error_variances,
    evaluate_gains,
    least_error_gains,
)
from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics
from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.errors import DesignError
from swobs.designer.methods.certify import (
    RoundingError,
    arithmetic_choices,
    claimable_decay,
    first_certified,
    in_best_coordinates,
    outweighed_by_rounding,
)
from swobs.designer.methods.dropout.additions import with_additions
from swobs.designer.methods.dropout.design import (
    DropoutDesign,
    pole_disc,
    proved_pole_radius,
)
from swobs.designer.methods.dropout.feasibility import (
    decoupled_sets,
    decoupling_notes,
    require_detectable,
)
from swobs.designer.methods.dropout.limits import max_practical_burst, require_practical
from swobs.designer.methods.dropout.refinement import complete_gains
from swobs.designer.methods.dropout.search import TableCandidate, TableSearch
from swobs.designer.methods.task import LossTask, loss_task, with_changes
from swobs.designer.model.noise import assumed_noise_notes
from swobs.designer.model.start import start_sigma, start_state
from swobs.designer.model.wrap import Wrapping, resolve_wrap
from swobs.designer.numerics.solvers import project_onto_constraint
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_MARGINS = (0.02, 0.2, 0.9)
"""How much faster than asked to design for, so that the gains still certify when rounded."""
_RATE_FACTORS = (1.0, 0.5, 0.1, 0.01)
"""Shares of the typical loss rate to tune for, until the error's variance is finite."""
_MAX_BURST_SOUGHT = 60
_MAX_VARIANCE_RISE = 0.005
"""The share by which pruning may raise the error's variance, in any entry of z."""
_ROUNDING_NOISE = 1e-14
"""The same with no losses, where the gains are to stay the classical ones."""
_KEPT_RATE = 0.9
"""Of 1 - decay, what pruning must leave."""
_MAX_TRIALS = 24
"""The most batches of gains to try to prune."""
_FAST_SAMPLED = 0.01
"""If a sample changes no mode by more than this share, faster sampling is no way out."""
_AFFORDABLE_ROOM = 0.25
"""The share of the typical decay rate that the worst case may be pushed to, for rounding's sake."""


def design_dropout(spec: Spec, method: str, progress: Progress) -> DropoutDesign:
    """Return the table of least expected error that could be certified."""
    task = _first_task(spec, method, None)
    start_state(spec, task.plant), start_sigma(spec, task.plant)  # to refuse a wrong name at once
    wrapping = resolve_wrap(spec, task.plant)
    require_practical(task)
    require_detectable(task)
    return in_best_coordinates(spec, partial(_design_in_basis, method, wrapping, progress))


def _first_task(spec: Spec, method: str, basis: Matrix | None) -> LossTask:
    if spec.loss.max_burst == "max":
        spec = with_changes(spec, loss={"max_burst": 0})
    return loss_task(spec, method, basis)


def _design_in_basis(
    method: str, wrapping: Wrapping, progress: Progress, spec: Spec, basis: Matrix | None
) -> DropoutDesign:
    task = _first_task(spec, method, None if basis is None else wrapping.kept_apart(basis))
    design = (
        _design_for_longest_burst(task, progress)
        if spec.loss.max_burst == "max"
        else _design_or_refuse(task, progress)
    )
    notes = spec.loss.notes + assumed_noise_notes(spec.noise, task.plant) + design.notes
    notes += decoupling_notes(task, np.isin(np.arange(task.losses.count), design.decoupled))
    if len(design.memory) > 1:
        notes.append(
            f"The gains remember earlier losses, in {len(design.memory)} states. "
            "observer.table_bytes sets how large the table may grow."
        )
    design = add_mean_square_certificate(design.model_copy(update={"notes": notes}))
    return with_additions(design, task.scales)


def design_table(
    task: LossTask, progress: Progress, feasibility_only: bool = False
) -> DropoutDesign | None:
    """Return a design that meets the task or else, if there is one, the nearest miss.

    With `feasibility_only`, stop at the first table that certifies, however inaccurate. Raises
    RoundingError if only the rounding of each step stands in the way.
    """
    steps, misses, room = count(), list[DropoutDesign](), 0.0
    activity = "Designing" + f" for bursts of {task.losses.max_burst}" * feasibility_only
    affordable = _AFFORDABLE_ROOM * (1 - min(task.typical_decay, task.required_decay))
    is_spoilt = False

    def on_step() -> None:
        progress(activity, next(steps), None)

    def candidates() -> Iterator[tuple[TableCandidate, list[str], bool]]:
        nonlocal room
        for problem, least_error, notes in _tuning_problems(task):
            room = 0.0
            for margin in _MARGINS:
                search = TableSearch(task, margin, on_step, feasibility_only, room)
                table = search.best(problem, least_error)
                yield table, notes, margin == _MARGINS[-1]
                if not table.is_certified or room > affordable:  # a wider margin cannot help
                    break
            if is_spoilt and task.basis is None:  # other coordinates, rather than less decoupling
                return

    def certify(candidate: tuple[TableCandidate, list[str], bool]) -> DropoutDesign | None:
        nonlocal room, is_spoilt
        table, notes, is_last = candidate
        design = _round_design(task, table, notes)
        if table.iterate.decay < task.required_decay:
            if feasibility_only and meets_task(proved := _with_proved_decay(design), task):
                return proved
            prover = _Prover(task, table.problem, design)
            if found := prover.with_least_compensation():
                return found
            room, is_spoilt = max(2 * room, 1.5 * prover.rounding_term()), True
            can_retry = table.is_certified and room <= affordable and not is_last
            if not can_retry and (found := prover.with_more_compensation()):
                return found
        misses.append(_with_proved_decay(design))
        return None

    if (certified := first_certified(candidates(), certify)) is None and is_spoilt:
        raise outweighed_by_rounding()
    return certified or min(misses, key=lambda design: design.decay, default=None)


def meets_task(design: DropoutDesign | None, task: LossTask) -> bool:
    """Return whether a design's certificate proves all that the task asks."""
    if design is None or design.decay >= 1 or design.decay > task.required_decay:
        return False
    disc = pole_disc(task.spec.observer)
    return disc is None or proved_pole_radius(design, disc[0], design.error_dynamics()) <= disc[1]


def add_mean_square_certificate(design: DropoutDesign) -> DropoutDesign:
    """Return the design with a certificate for its typical losses, if one is needed and found."""
    if not design.losses.rates.any():
        return design
    dynamics = design.error_dynamics()
    matrices = dynamics.F, dynamics.magnitude, dynamics.rounding
    found = find_mean_square_certificate(design.losses, design.memory, *matrices, design.factors[0])
    decay, factors = found or (None, None)
    return design.model_copy(update={"mean_square_decay": decay, "mean_square_factors": factors})


def _design_or_refuse(task: LossTask, progress: Progress) -> DropoutDesign:
    design = design_table(task, progress)
    if design is None or not meets_task(design, task):
        raise _not_found_error(task, design, progress)
    return design


def _design_for_longest_burst(task: LossTask, progress: Progress) -> DropoutDesign:
    if task.losses.sustainable.all():
        return _design_or_refuse(task, progress)
    limit = min(max_practical_burst(task), _MAX_BURST_SOUGHT)
    untuned = _longest_certified_burst(task, limit, progress)
    if untuned is None:
        return _design_or_refuse(task, progress)
    burst = untuned.losses.max_burst
    task = task.with_changes(loss={"max_burst": burst})
    design = _certified_design(task, progress) or untuned
    end = "where the search stops" if burst == limit else "the longest that could be certified"
    note = f"loss.max_burst is {burst}, {end}. A shorter one may give a more accurate observer."
    return design.model_copy(update={"notes": [*design.notes, note]})


def _longest_certified_burst(
    task: LossTask, limit: int, progress: Progress
) -> DropoutDesign | None:
    """Return a design, not tuned, for the longest burst up to `limit` that could be certified."""
    best, works, fails = None, -1, limit + 1
    while fails - works > 1:
        # Failures are slow, more so for long bursts, so climb to the first before bisecting.
        climbed = min(works + 1 + max(works, 0) // 2, limit)
        burst = climbed if fails > limit else (works + fails) // 2
        if design := _feasible_design(task.with_changes(loss={"max_burst": burst}), progress):
            best, works = design, burst
        else:
            fails = burst
    return best


def _feasible_design(task: LossTask, progress: Progress) -> DropoutDesign | None:
    return _certified_design(task, progress, feasibility_only=True)


def _certified_design(
    task: LossTask, progress: Progress, feasibility_only: bool = False
) -> DropoutDesign | None:
    try:
        design = design_table(task, progress, feasibility_only)
    except RoundingError:
        return None
    return design if meets_task(design, task) else None


def _tuning_problems(
    task: LossTask,
) -> Iterator[tuple[EstimationProblem, EvaluatedGains, list[str]]]:
    """Yield the problems to try in turn, each with its least-error gains and notes on it."""
    for decoupled in _decoupling_choices(task):
        for rate_factor in _RATE_FACTORS:
            if found := least_error_gains(task.tuning_problem(decoupled, rate_factor)):
                eased = (
                    "Under the typical losses, the error's variance diverged for every table "
                    f"tried, so the gains are tuned for {rate_factor:.0%} of loss.rate."
                )
                yield *found, [eased] if rate_factor < 1 else []
                break


def _decoupling_choices(task: LossTask) -> Iterator[Flags]:
    """Yield the sets to decouple. A hybrid that cannot be certified with all has fewer."""
    possible = decoupled_sets(task)
    yield possible
    if task.method == "hybrid" and possible[0] and possible[1:].any():
        yield np.arange(len(possible)) == 0
    if task.method == "hybrid" and possible.any():
        yield np.zeros_like(possible)


def _round_design(task: LossTask, table: TableCandidate, notes: list[str]) -> DropoutDesign:
    """Return the design with the search's own certificate, and no decay proved yet."""
    model, plant, problem, iterate = task.model, task.plant, table.problem, table.iterate
    Az, Cz = task.rounded_model.Az, task.rounded_model.Cz
    K = complete_gains(problem, table.constraints, iterate.gains.K, iterate.certificate)
    K = task.for_target("A gain", _unscale_gains(task, problem, K))
    graph, _ = problem.switching
    factors, pole_factors = np.split(
        problem.unscale_factors(iterate.certificate.factors), [graph.nodes]
    )
    return DropoutDesign(
        method=task.method,
        spec=task.spec,
        notes=notes,
        basis=task.basis,
        compensated=list(task.arithmetic.compensated),
        Az=Az,
        Bz=task.for_target("plant.B", model.Bz),
        Cz=Cz,
        D=task.for_target("plant.D", plant.D),
        u_offset=task.for_target("plant.u_offset", plant.u_offset),
        y_offset=task.for_target("plant.y_offset", plant.y_offset),
        memory=problem.memory,
        K=K,
        decoupled=np.flatnonzero(problem.decoupled).tolist(),
        decay=1.0,
        factors=factors,
        pole_factors=pole_factors if len(pole_factors) else None,
    )


def _unscale_gains(task: LossTask, problem: EstimationProblem, K: Array) -> Array:
    """Return the gains in the spec's units, decoupled anew: the change of basis mixes the rows."""
    K, plant, y_scale = problem.unscale_gains(K), task.plant, problem.y_scale
    if (sets := problem.decoupled).any():
        G = task.losses.received[sets, :, None] * (plant.C @ plant.Bd) / y_scale[:, None]
        x = problem.state
        K[:, sets, x] = project_onto_constraint(K[:, sets, x] * y_scale, G, plant.Bd) / y_scale
    return K


def _with_proved_decay(
    design: DropoutDesign, dynamics: ErrorDynamics | None = None
) -> DropoutDesign:
    """Return the design with these factors, by default its own, and the decay that they prove."""
    dynamics = dynamics or design.error_dynamics()
    bound = min(dynamics.decay_bound(), 1e300)
    decay = claimable_decay(bound, design.spec.observer.decay) or round_up_decay(bound)
    return design.model_copy(update={"factors": dynamics.factors, "decay": decay})


class _Prover:
    """Certifies the fastest decay of a rounded table, pruned if it can be."""

    def __init__(self, task: LossTask, problem: EstimationProblem, design: DropoutDesign) -> None:
        self._task, self._problem, self._design = task, problem, design
        self._certificates: list[ErrorDynamics] = []
        choices = arithmetic_choices(design.typical_error(), task.spec.type, task.sizes)
        self._designs = map(self._compensating, choices)

    def with_least_compensation(self) -> DropoutDesign | None:
        """Return the design that compensates only the states that would stall, if it is proved."""
        design = next(self._designs)
        pruned = _prune_design(design, self._task, self._problem)
        whitening = self._problem.unscale_factors(np.eye(len(design.Az)))
        for each in [design] if np.array_equal(pruned.K, design.K) else [pruned, design]:
            self._certificates = fastest_certificates(each.error_dynamics(), whitening)
            if found := self._proved(each):
                return found
        return None

    def with_more_compensation(self) -> DropoutDesign | None:
        """Return the first design with further slow states compensated that is proved."""
        return first_certified(self._designs, self._proved)

    def rounding_term(self) -> float:
        """Return by how much rounding makes the best certificate miss what exact arithmetic has."""
        exact = min(each.in_exact_arithmetic().decay_bound() for each in self._certificates)
        return min(each.decay_bound() for each in self._certificates) - exact

    def _compensating(self, arithmetic: Arithmetic) -> DropoutDesign:
        compensated = sorted({*arithmetic.compensated, *self._design.compensated})
        Az = replace(arithmetic, compensated=tuple(compensated)).round_dynamics(self._task.model.Az)
        return self._design.model_copy(update={"compensated": compensated, "Az": Az})

    def _proved(self, design: DropoutDesign) -> DropoutDesign | None:
        dynamics = design.error_dynamics()
        candidates = [replace(dynamics, factors=each.factors) for each in self._certificates]
        design = _with_proved_decay(design, best_certificate(candidates, self._task.required_decay))
        return design if meets_task(design, self._task) else None


def _prune_design(
    design: DropoutDesign, task: LossTask, problem: EstimationProblem
) -> DropoutDesign:
    """Return the design with fewer gains, which the search's certificate proves nearly as fast."""

    def in_exact_arithmetic(K: Array) -> DropoutDesign:
        trial = design.model_copy(update={"K": K})
        return _with_proved_decay(trial, trial.error_dynamics().in_exact_arithmetic())

    rate = 1 - in_exact_arithmetic(design.K).decay

    def certifies(K: Array) -> bool:
        trial = in_exact_arithmetic(K)
        return meets_task(trial, task) and 1 - trial.decay >= _KEPT_RATE * rate

    return design.model_copy(update={"K": _prune_gains(problem, design.K, certifies)})


def _prune_gains(problem: EstimationProblem, K: Array, certifies: Callable[[Array], bool]) -> Array:
    """Return the unscaled gains, with as many (state, channel) pairs zero in every entry as may be.

    The pairs are tried in batches, most negligible first, and a batch that fails is halved.
    """
    before = _variances(problem, K)
    if before is None:
        return K
    has_losses = problem.losses.max_lost or problem.losses.max_burst
    harm = np.where(
        _prunable(problem, K), _correction_variance(problem, K) / before[:, None], np.inf
    )
    order = np.argsort(harm, axis=None, kind="stable")
    order = order[harm.flat[order] < (_MAX_VARIANCE_RISE if has_losses else _ROUNDING_NOISE)]
    kept, batches = np.ones(harm.shape, bool), deque([order] if len(order) else [])
    for _ in range(_MAX_TRIALS):
        if not batches:
            break
        batch, fewer = batches.popleft(), kept.copy()
        fewer.flat[batch] = False
        trial = np.where(fewer, K, 0.0)
        after = _variances(problem, trial) if certifies(trial) else None
        if after is not None and (after <= (1 + _MAX_VARIANCE_RISE) * before).all():
            kept = fewer
        elif len(batch) > 1:
            batches.extendleft(reversed(np.array_split(batch, 2)))
    return np.where(kept, K, 0.0)


def _prunable(problem: EstimationProblem, K: Array) -> Flags:
    """Return the pairs that are in use, and that play no part in the decoupling."""
    decouples = np.zeros(K.shape[-2:], bool)
    decouples[problem.state] = problem.signatures.any(axis=(0, 2))
    return np.asarray(K.any(axis=(0, 1)) & ~decouples)


def _correction_variance(problem: EstimationProblem, K: Array) -> Array:
    """Return per pair the mean square of the correction that it makes."""
    gains = evaluate_gains(problem, problem.scale_gains(K))
    assert gains is not None
    S = innovation_covariance(gains.predicted, problem.received_rows, problem.R)
    spread = problem.chain.entry_probability[:, None] * np.linalg.diagonal(S) * problem.y_scale**2
    return np.asarray(np.einsum("ej,eij->ij", spread, K.reshape(gains.K.shape) ** 2))


def _variances(problem: EstimationProblem, K: Array) -> Array | None:
    gains = evaluate_gains(problem, problem.scale_gains(K))
    return None if gains is None else error_variances(problem, gains)


def _not_found_error(
    task: LossTask, nearest: DropoutDesign | None, progress: Progress
) -> DesignError:
    """Return the error for a search that failed, with changes that were seen to work."""
    asked = f"a decay of {task.spec.observer.decay}" if task.spec.observer.decay else "stability"
    if task.spec.observer.pole_radius:
        asked += " with the poles in their disc"
    reached = f" The best bound on the decay was {nearest.decay:.6g}." if nearest else ""
    changes = list(_feasible_relaxations(task, nearest, progress))
    way_out = "Add a sensor, or list one under loss.reliable."
    if np.abs(np.linalg.eigvals(task.plant.A) - 1).max() > _FAST_SAMPLED:
        way_out = "Sample faster, add a sensor, or list one under loss.reliable."
    if changes:
        way_out = f"A design was found with {', and another with '.join(changes)}."
    return DesignError(
        f'No observer was found for which the method "{task.method}" could certify {asked} under '
        f"these losses, though one may exist.{reached} {way_out}"
    )


def _feasible_relaxations(
    task: LossTask, nearest: DropoutDesign | None, progress: Progress
) -> Iterator[str]:
    """Yield changes to the spec, each of which was tried and gave a design."""
    losses, observer = task.losses, task.spec.observer
    if observer.pole_radius:
        free = task.with_changes(observer={"pole_radius": None, "pole_center": None})
        if _feasible_design(free, progress):
            yield "no observer.pole_radius"
            return
    if observer.decay and nearest and observer.decay < nearest.decay < 1:
        slower = round_up_decay(nearest.decay**0.85, digits=2)
        if slower < 1 and _feasible_design(task.with_changes(observer={"decay": slower}), progress):
            yield f"observer.decay = {slower}"
    if losses.max_burst and not losses.sustainable.all():
        shorter = _longest_certified_burst(task, losses.max_burst - 1, progress)
        if shorter:
            yield f"loss.max_burst = {shorter.losses.max_burst}"
    fewer = task.with_changes(loss={"max_lost": max(losses.max_lost - 1, 0)})
    if losses.max_lost and _feasible_design(fewer, progress):
        yield f"loss.max_lost = {fewer.losses.max_lost}"
