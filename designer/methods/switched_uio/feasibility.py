"""When no unknown-input observer exists. Any mode may last for ever, so each must allow one.

The conditions are Hautus's for strong detectability: C Bd has full column rank, and the invariant
zeros of (A, Bd, C), among them the unobservable eigenvalues, lie inside the circle of the decay.
Here "mode" is one of the switched plant's, and "motion" one of its eigenvectors.
"""

from collections.abc import Sequence

import numpy as np

from swobs.designer.analysis import zeros
from swobs.designer.analysis.detectability import (
    AutonomousSystem,
    HiddenMode,
    aliased_mode,
    hidden_mode,
    nearly_hidden_mode,
)
from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import DesignError
from swobs.designer.model.plant import Plant, hold_time, mode_matrices
from swobs.designer.numerics import exact
from swobs.designer.spec.schema import Spec
from swobs.designer.wording import decay_qualifier, describe_mode, is_stable_eigenvalue, quote_names

_FASTEST_DECAY = 0.05
"""No design aims below this factor per sample, so faster zeros do not matter."""
_NO_PROOF = "This holds to the precision of the given numbers, and is no proof. "


def decay_limit(spec: Spec, modes: Sequence[Plant], scale: Array) -> float:
    """Return the fastest decay worth aiming for: that of the slowest zero, which no gain moves.

    Raise DesignError if some mode has no observer with the spec's decay.
    """
    dt = hold_time(spec.plant)
    decay, slowest = spec.observer.decay or 1.0, _FASTEST_DECAY
    obstacles: list[tuple[HiddenMode, str]] = []
    for number, (plant, typed) in enumerate(zip(modes, mode_matrices(spec), strict=True), 1):
        A, Bd, C = typed["A"], typed["Bd"], typed["C"]
        _require_rank_condition(number, plant, scale, A, Bd, dt)
        precision = exact.typed_precision(A, Bd, C, np.array([plant.dt]))
        if hidden := _unobservable_mode(AutonomousSystem(A, C, dt), decay, scale, precision):
            proved = hidden.change is None
            message = (
                "No observer "
                f"{'exists' if proved else 'was found'}{decay_qualifier(hidden.z, decay)}: in mode "
                f"{number}, the motion at {describe_mode(hidden, plant.states, scale)} reaches no "
                f"sensor at the samples. {_NO_PROOF * (not proved)}"
            )
            obstacles.append((hidden, message))
        zero = zeros.slow_zero(plant.A, plant.Bd, C, min(_FASTEST_DECAY, decay), scale, precision)
        if not zero or (hidden and abs(zero.z) < abs(hidden.z) * (1 + 1e-6)):
            continue
        slowest = max(slowest, abs(zero.z))
        if abs(zero.z) >= decay - 1e-11:
            proved = Bd.size > 0 and zeros.has_slow_zero(A, Bd, C, dt, decay)
            message = (
                f"{_verdict(proved)}{decay_qualifier(zero.z, decay)}: in mode {number}, the zero "
                f"at {describe_mode(zero, plant.states, scale)} is not inside the circle of radius "
                f"{decay:g}, and no gain moves it. {_NO_PROOF * (not proved)}"
            )
            obstacles.append((zero, message))
    if obstacles:  # only the slowest tells what decay is within reach
        motion, message = max(obstacles, key=lambda found: abs(found[0].z))
        raise DesignError(message + _remedy(motion))
    return slowest if slowest < decay else decay / 2


def _unobservable_mode(
    system: AutonomousSystem, decay: float, scale: Array, precision: float
) -> HiddenMode | None:
    """Return a motion slower than `decay` that is hidden exactly, by aliasing, or nearly."""
    every = np.ones(len(system.C), dtype=bool)
    return (
        hidden_mode(system, every, decay)
        or aliased_mode(system, every, decay, scale, precision)
        or nearly_hidden_mode(system, every, decay, scale, precision)
    )


def _require_rank_condition(
    number: int, plant: Plant, scale: Array, A: Matrix, Bd: Matrix, dt: float | None
) -> None:
    """Raise DesignError unless the sampled C Bd has full column rank. A and Bd are as typed."""
    q = Bd.shape[1]
    if not q or (rank := zeros.input_rank(plant.Bd, plant.C, scale)) == q:
        return
    names = quote_names(plant.disturbances)
    if exact.decimal_matrix(Bd).rank() < q:
        raise DesignError(
            f"No observer of the unknown input exists: in mode {number}, the columns of Bd for "
            f"{names} are zero or dependent, so they can cancel. Remove or merge columns."
        )
    proved = zeros.input_rank_bound(A, Bd, plant.C, dt) < q
    raise DesignError(
        f"{_verdict(proved)}: in mode {number}, C Bd has rank {rank}, and needs rank {q} to show "
        f"{names} within one sample. {_NO_PROOF * (not proved)}Measure a state on which each "
        "unknown input acts directly, or remove a column of Bd."
    )


def _verdict(proved: bool) -> str:
    return f"No unknown-input observer {'exists' if proved else 'was found'}"


def _remedy(motion: HiddenMode) -> str:
    if is_stable_eigenvalue(motion.z):
        return f"Raise observer.decay above {abs(motion.z):.8g}, or measure one of those states."
    return "Measure one of those states."
