"""Design the switched unknown-input observer: gains per mode, rounded, and their dwell time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from swobs.designer.analysis.certificates import round_up_decay, round_up_digits
from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics
from swobs.designer.arrays import Array, Matrix, round_for_target, round_to_type, spectral_radius
from swobs.designer.errors import DesignError, InputError
from swobs.designer.graph import graph_from_edges
from swobs.designer.methods.certify import (
    arithmetic_choices,
    claimable_decay,
    first_certified,
    in_best_coordinates,
    outweighed_by_rounding,
)
from swobs.designer.methods.switched_uio.design import (
    MAX_DWELL,
    MAX_LEAK,
    SwitchedDesign,
    decoupled_dynamics,
    dwell_decay_bound,
    jump_bound,
    leak_bound,
    model_coefficients,
    require_supported_modes,
)
from swobs.designer.methods.switched_uio.feasibility import decay_limit
from swobs.designer.methods.switched_uio.norms import (
    LyapunovNorms,
    SwitchedErrorSystem,
    common_norms,
    dwell_time_norms,
    fastest_decay_gains,
    minimum_variance_gains,
)
from swobs.designer.model.noise import Noise, assumed_noise_notes, resolve_noise
from swobs.designer.model.plant import Plant, sampled_modes
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.numerics.lyapunov import central_path, initial_certificate
from swobs.designer.numerics.scaling import equilibrate
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_MAX_STATES = 16
_MAX_TOTAL_STATES = 48
"""States times modes."""
_MAX_DWELL_RATIO = 1.05
"""The dwell time that minimum-variance gains may need, over that of the fastest gains."""
_UNTUNED_NOTE = (
    "No gains tuned for the noise were certified, so these are the fastest, and noisier."
)


@dataclass(eq=False)
class _SwitchedProblem:
    """What the search for W starts from."""

    spec: Spec
    basis: Matrix | None
    plant: Plant
    model: dict[str, Any]
    """Every coefficient but W, rounded for the target."""
    system: SwitchedErrorSystem
    noise: Noise
    notes: list[str]
    is_spoilt: bool = False
    """Whether some gains would have been certified but for the rounding of each step."""


def design_switched_uio(spec: Spec, progress: Progress) -> SwitchedDesign:
    """Return an observer for any switching if one is found, else one of short dwell time."""
    modes = sampled_modes(spec)
    require_supported_modes(modes)
    _require_size(len(modes), len(modes[0].states))
    zero = decay_limit(spec, modes, _equilibrated_scales(modes))
    return in_best_coordinates(spec, partial(_design_in_basis, zero, progress))


def _design_in_basis(
    zero: float, progress: Progress, spec: Spec, basis: Matrix | None
) -> SwitchedDesign:
    modes = sampled_modes(spec, basis)
    scale = _equilibrated_scales(modes)
    exact = model_coefficients(spec, modes)
    model = {name: round_for_target(name, values, spec.type) for name, values in exact.items()}
    _require_precision(spec, model, leak_bound(modes, model["V"], model["C"]))
    F = decoupled_dynamics(model["dA"], model["V"], model["C"])
    system = SwitchedErrorSystem(F, model["C"], scale)
    noise = resolve_noise(spec.noise, modes[0])
    tuned_for = spec.noise.model_copy(update={"disturbance": [0.0]})  # d plays no part in the gains
    problem = _SwitchedProblem(
        spec, basis, modes[0], model, system, noise, assumed_noise_notes(tuned_for, modes[0])
    )
    candidates = _candidate_norms(problem, zero, progress)
    if design := first_certified(candidates, partial(_design_with_norms, problem, progress)):
        return design
    if problem.is_spoilt:
        raise outweighed_by_rounding()
    ways = ["add a sensor"] + ["raise or remove observer.decay"] * bool(spec.observer.decay)
    ways += ['set type = "float64"'] * (spec.type == "float32")
    raise DesignError(
        "No observer was found: every mode allows one, but none could be certified with its gains "
        f"rounded. You can {', or '.join(ways)}."
    )


def _require_size(count: int, n: int) -> None:
    if n > _MAX_STATES or count * n > _MAX_TOTAL_STATES:
        raise InputError(
            f'The plant has {n} states in each of {count} modes, and "switched-uio" takes at most '
            f"{_MAX_STATES} states, and {_MAX_TOTAL_STATES} over all modes. Reduce the model."
        )


def _require_precision(spec: Spec, model: dict[str, Array], leak: float) -> None:
    """Refuse a number type too coarse for the smoothing, or for decoupling the unknown input."""
    wider = ', or set type = "float64"' * (spec.type != "float64")
    if model["blend"][0] < np.finfo(spec.type).eps:
        raise InputError(
            f"observer.smoothing is so long that d would never move in {spec.type}. It is in "
            f"seconds. Shorten it{wider}."
        )
    if not leak <= MAX_LEAK:
        raise DesignError(
            f"No observer was found: C Bd is so nearly singular that gains in {spec.type} leave "
            f"the share {leak:.1g} of the unknown input in the error. Add a sensor{wider}."
        )


def _equilibrated_scales(modes: Sequence[Plant]) -> Array:
    """Return a size per state from the coefficients, as the dwell time does not depend on noise.

    A - I is taken over its spectral radius, so that fast sampling does not weaken the couplings.
    """
    changes = [mode.A - np.eye(len(mode.A)) for mode in modes]
    speed = max(map(spectral_radius, changes)) or 1.0
    pairs = zip(modes, changes, strict=True)
    return equilibrate([replace(mode, A=change / speed) for mode, change in pairs]).state


def _candidate_norms(
    problem: _SwitchedProblem, zero: float, progress: Progress
) -> Iterator[LyapunovNorms]:
    """Yield the norms that allow any switching, and then those that need a dwell time."""
    decay = problem.spec.observer.decay
    progress("Looking for a common Lyapunov function", 0, None)
    yield from common_norms(problem.system, decay, zero)
    if len(problem.system.F) > 1:
        yield from dwell_time_norms(problem.system, decay or 1.0, zero, progress)


def _design_with_norms(
    problem: _SwitchedProblem, progress: Progress, norms: LyapunovNorms
) -> SwitchedDesign | None:
    """Return the minimum-variance design, or the fastest if only that keeps the dwell time."""
    progress("Tuning the gains", 0, None)
    system, V = problem.system, problem.model["V"]
    fastest = fastest_decay_gains(system, np.zeros_like(V), norms.factors, np.eye(len(system.C)))
    fast, tuned = _certify(problem, fastest, norms.factors, _UNTUNED_NOTE), None
    state_noise = problem.plant.inverse_basis * problem.noise.state
    if found := minimum_variance_gains(system, norms, V, state_noise, problem.noise.sensor):
        W, factors = found
        W = fastest_decay_gains(system, W, factors, problem.model["J"])
        tuned = _certify(problem, W, factors)
    return tuned if tuned and not (fast and tuned.dwell > _MAX_DWELL_RATIO * fast.dwell) else fast


def _certify(
    problem: _SwitchedProblem, W: Array, factors: Array, *notes: str
) -> SwitchedDesign | None:
    """Return the design with W rounded and the least dwell that the factors prove, if any."""
    spec, W = problem.spec, round_to_type(W, problem.spec.type)
    jump, options = jump_bound(factors), [factors]
    if not (np.isfinite(W).all() and math.isfinite(jump)):
        return None
    if jump == 1:
        options += _common_norms(problem.system, W, factors[0])
    else:
        jump = round_up_digits(jump, 4 + max(0, -math.floor(math.log10(jump - 1))))
    unproved = SwitchedDesign(
        method="switched-uio",
        spec=spec,
        notes=[*problem.notes, *notes],
        basis=problem.basis,
        **problem.model,
        W=W,
        factors=factors,
        mode_decay=1.0,
        jump=jump,
        dwell=1,
        decay=1.0,
    )

    def proved(arithmetic: Arithmetic) -> SwitchedDesign | None:
        design = unproved.model_copy(update={"compensated": list(arithmetic.compensated)})
        candidates = [replace(design.error_dynamics(), factors=each) for each in options]
        best, wanted = min(candidates, key=ErrorDynamics.decay_bound), spec.observer.decay or 1.0
        mode_decay = round_up_decay(max(best.decay_bound(), 1e-6))
        if not mode_decay < wanted:
            problem.is_spoilt |= any(
                c.in_exact_arithmetic().decay_bound() < wanted for c in candidates
            )
            return None
        dwell = 1 + math.floor(1.0001 * math.log(jump) / math.log(wanted / mode_decay))
        bound = dwell_decay_bound(mode_decay, jump, dwell)
        decay = claimable_decay(bound, wanted) if jump > 1 else mode_decay
        if decay is None or dwell > MAX_DWELL:
            return None
        figures = {"mode_decay": mode_decay, "dwell": dwell, "decay": decay}
        return design.model_copy(update={"factors": best.factors, **figures})

    sizes = signal_sizes(spec, unproved.plant)
    return first_certified(arithmetic_choices(unproved.typical_error(), spec.type, sizes), proved)


def _common_norms(system: SwitchedErrorSystem, W: Array, T: Array) -> list[Array]:
    """Return common norms that prove ever faster decays for these gains, repeated per mode."""
    count, n, _ = W.shape
    L = np.eye(n) + T @ (system.F - W @ system.C) @ np.linalg.inv(T)
    any_switching = graph_from_edges(1, ((0, 0, mode) for mode in range(count)))
    path = central_path(any_switching, L, initial_certificate(any_switching, L))
    return [np.array([point.factors[0] @ T] * count) for point in path]
