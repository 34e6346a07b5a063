"""From a spec to gains per mode, rounded for the target, and the dwell time that they prove."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.certificates import rounded_up, stated_decay
from swobs.designer.arrays import Array, for_target, rounded
from swobs.designer.errors import DesignError, InputError
from swobs.designer.graph import graph_of
from swobs.designer.methods.switched_uio.design import (
    MOST_DWELL,
    MOST_LEAK,
    SwitchedDesign,
    coefficients,
    decay_bound,
    drift,
    jump_bound,
    leak_bound,
    mode_bound,
    require_supported,
)
from swobs.designer.methods.switched_uio.feasibility import slowest_zero
from swobs.designer.methods.switched_uio.norms import (
    ErrorSystem,
    Norms,
    dwelling_norms,
    hastened,
    quiet_gains,
    shared_norms,
)
from swobs.designer.model.noise import Noise, assumed_levels, noise_of
from swobs.designer.model.plant import sampled_modes
from swobs.designer.numerics.lyapunov import loose_certificate, tightened
from swobs.designer.numerics.scaling import state_units
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_MOST_STATES = 16
_MOST_STATES_IN_ALL = 48
"""States times modes."""
_PRICE_OF_QUIET = 1.05
"""How much longer a dwell time the gains that are tuned for the noise may need."""
_UNTUNED = "No gains tuned for the noise were certified, so these are the fastest, and noisier."


@dataclass(frozen=True, eq=False)
class _Task:
    spec: Spec
    held: dict[str, Array]
    system: ErrorSystem
    noise: Noise
    notes: list[str]


def design_switched_uio(spec: Spec, progress: Progress) -> SwitchedDesign:
    """Return an observer for any switching if one is found, else one of short dwell time."""
    modes = sampled_modes(spec)
    require_supported(modes)
    _require_size(len(modes), len(modes[0].states))
    unit = state_units(spec)
    zero = slowest_zero(spec, modes, unit)
    exact = coefficients(spec, modes)
    held = {name: for_target(name, values, spec.type) for name, values in exact.items()}
    _require_precision(spec, held, leak_bound(modes, held["V"], held["C"]))
    system = ErrorSystem(drift(held["dA"], held["V"], held["C"]), held["C"], unit)
    noise = noise_of(spec.noise, modes[0])
    tuned_for = spec.noise.model_copy(update={"disturbance": [0.0]})  # d plays no part in the gains
    task = _Task(spec, held, system, noise, assumed_levels(tuned_for, modes[0]))
    for norms in _candidates(task, zero, progress):
        progress("Tuning the gains", 0, None)
        if design := _design_for(task, norms):
            return design
    raise DesignError(
        "No observer was found: every mode allows one, but none could be certified with its gains "
        'rounded. Raise or remove observer.decay, add a sensor, or set type = "float64".'
    )


def _require_size(count: int, n: int) -> None:
    if n > _MOST_STATES or count * n > _MOST_STATES_IN_ALL:
        raise InputError(
            f'The plant has {n} states in each of {count} modes, and "switched-uio" takes at most '
            f"{_MOST_STATES} states, and {_MOST_STATES_IN_ALL} over all modes. Reduce the model."
        )


def _require_precision(spec: Spec, held: dict[str, Array], leak: float) -> None:
    wider = ', or set type = "float64"' * (spec.type != "float64")
    if held["blend"][0] < np.finfo(spec.type).eps:
        raise InputError(
            f"observer.smoothing is so long that d would never move in {spec.type}. It is in "
            f"seconds. Shorten it{wider}."
        )
    if not leak <= MOST_LEAK:
        raise DesignError(
            f"No observer was found: C Bd is so nearly singular that gains in {spec.type} leave "
            f"the share {leak:.1g} of the unknown input in the error. Add a sensor{wider}."
        )


def _candidates(task: _Task, zero: float, progress: Progress) -> Iterator[Norms]:
    decay = task.spec.observer.decay
    progress("Looking for one norm for all modes", 0, None)
    yield from shared_norms(task.system, decay, zero)
    if len(task.system.F) > 1:
        yield from dwelling_norms(task.system, decay or 1.0, zero, progress)


def _design_for(task: _Task, norms: Norms) -> SwitchedDesign | None:
    system, V = task.system, task.held["V"]
    fastest = hastened(system, np.zeros_like(V), norms.factors, np.eye(len(system.C)))
    fast, quiet = _certified(task, fastest, norms.factors, _UNTUNED), None
    if found := quiet_gains(system, norms, V, task.noise):
        W, factors = found
        quiet = _certified(task, hastened(system, W, factors, task.held["J"]), factors)
    return quiet if quiet and not (fast and quiet.dwell > _PRICE_OF_QUIET * fast.dwell) else fast


def _certified(task: _Task, W: Array, factors: Array, *notes: str) -> SwitchedDesign | None:
    """Return the design with W rounded and the least dwell that the factors prove, if any."""
    held, W = task.held, rounded(W, task.spec.type)
    wanted = task.spec.observer.decay or 1.0
    if not np.isfinite(W).all():
        return None
    jump = jump_bound(factors)
    options = [factors, _tightened(task.system, W, factors[0])] if jump == 1 else [factors]
    proved = [mode_bound(held["dA"], held["V"], W, held["C"], each) for each in options]
    mode_decay = stated_decay(max(min(proved), 1e-6))
    if not (mode_decay < wanted and math.isfinite(jump)):
        return None
    if jump > 1:
        jump = rounded_up(jump, 4 + max(0, -math.floor(math.log10(jump - 1))))
    dwell = 1 + math.floor(1.0001 * math.log(jump) / math.log(wanted / mode_decay))
    bound = decay_bound(mode_decay, jump, dwell)
    decay = min(stated_decay(bound), wanted) if jump > 1 else bound
    if dwell > MOST_DWELL or not bound <= decay < 1:
        return None
    return SwitchedDesign(
        method="switched-uio",
        spec=task.spec,
        notes=[*task.notes, *notes],
        **held,
        W=W,
        factors=options[int(np.argmin(proved))],
        mode_decay=mode_decay,
        jump=jump,
        dwell=dwell,
        decay=decay,
    )


def _tightened(system: ErrorSystem, W: Array, T: Array) -> Array:
    """Return the shared norm that proves the best decay for these gains, repeated per mode."""
    count, n, _ = W.shape
    L = np.eye(n) + T @ (system.F - W @ system.C) @ np.linalg.inv(T)
    any_switching = graph_of(1, ((0, 0, mode) for mode in range(count)))
    better = tightened(any_switching, L, loose_certificate(any_switching, L)).factors[0]
    return np.array([better @ T] * count)
