"""The observers and the baselines of a comparison, each run on an episode in error coordinates.

Each takes several disturbances at once. `u`, `y` and the values of z are indexed by sample, entry
and run, and NaN in y counts as lost.
"""

from collections.abc import Callable, Sequence

import numpy as np

from swobs.designer.analysis.estimation import steady_filter
from swobs.designer.analysis.kalman import (
    innovation_covariance,
    measurement_gain,
    run_filter,
    steady_state_covariance,
    time_varying_gains,
)
from swobs.designer.analysis.least_error import least_error_gains
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.comparison.episodes import Episode
from swobs.designer.design import Design
from swobs.designer.methods.dropout.design import DropoutDesign, memory_states
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.law import first_branch
from swobs.designer.methods.task import LossTask
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.samples import Estimates
from swobs.designer.numerics.recursion import run_recursion

KALMAN = "kalman"
HOLD_LAST = "hold-last"

Estimator = Callable[[Episode, Sequence[Array]], list[Estimates]]
"""Returns for each given d the estimates on the twin, in which `x` is the state's error."""


def designed_observer(design: Design) -> Estimator:
    """Return the design's own recursion, with its gains and model as rounded for the target."""

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        assert isinstance(design, DropoutDesign | RenewalDesign)
        lost, (u, v) = np.isnan(episode.v), episode.twin_data(design.working_plant, runs)
        if isinstance(design, DropoutDesign):
            return _split_estimates(design.model, _run_dropout(design, lost, u, v))
        n, z = len(design.A), np.moveaxis(_run_renewal(design, lost, u, v), -1, 0)
        return [{"x": design.in_users_coordinates(run[:, :n]), "d": run[:, n:]} for run in z]

    return run


def least_error_observer(task: LossTask) -> Estimator | None:
    """Return a method with the gains of least expected error, which take no time to find.

    They have no certificate. The result is None if none keep the variance finite.
    """
    if (found := least_error_gains(task.tuning_problem(decoupled_sets(task)))) is None:
        return None
    problem, gains = found
    table = problem.unscale_gains(gains.K)[0]

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        sets, _ = task.losses.sets_of(np.isnan(episode.v))
        u, v = episode.twin_data(task.plant, runs)
        z = run_filter(task.model.Az, task.model.Cz, table[sets], u, v)
        return _split_estimates(task.model, z)

    return run


def kalman_filter(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
    """Run the time-varying Kalman filter, which skips exactly the channels that are lost."""
    model, gains = episode.task.model, kalman_gains(episode.task, ~np.isnan(episode.v))
    u, v = episode.twin_data(episode.task.plant, runs)
    return _split_estimates(model, run_filter(model.Az, model.Cz, gains, u, v))


def hold_last_value(K: Matrix) -> Estimator:
    """Return the observer with the one gain K, which takes a lost channel's last value as new."""

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        model, (u, v) = episode.task.model, episode.twin_data(episode.task.plant, runs)
        true = episode.true_outputs(runs)
        last = np.maximum.accumulate(np.where(np.isnan(v), 0, np.arange(len(v))[:, None, None]))
        y = np.take_along_axis(true, last, axis=0) - true + np.take_along_axis(v, last, axis=0)
        gains = np.broadcast_to(K, (len(v), *K.shape))
        return _split_estimates(model, run_filter(model.Az, model.Cz, gains, u, y))

    return run


def kalman_gains(task: LossTask, received: Flags) -> Array:
    """Return the Kalman gain per row of received channels, on the spec's model and noise.

    The filter starts in its steady state if it has one: a slow one would not reach it in a run.
    """
    problem = task.nominal_problem()
    steady = steady_filter(problem)
    P = np.eye(len(problem.A)) if steady is None else steady[1]
    K = time_varying_gains(problem.A, problem.C, problem.Q, problem.R, received, P)
    return np.asarray(problem.basis @ K / problem.y_scale)


def steady_gain(task: LossTask) -> Matrix | None:
    """Return the steady-state Kalman gain with nothing lost, or None if there is none."""
    problem = task.nominal_problem()
    if (P := steady_state_covariance(problem.A, problem.C, problem.Q, problem.R)) is None:
        return None
    K = measurement_gain(P, problem.C, innovation_covariance(P, problem.C, problem.R))
    return np.asarray(problem.basis @ K / problem.y_scale)


def point_estimate(estimates: Estimates) -> Array:
    """Return the estimate of x or, of an interval observer, the centre of its box."""
    return estimates["x"] if "x" in estimates else (estimates["x_low"] + estimates["x_high"]) / 2


def _run_dropout(design: DropoutDesign, lost: Flags, u: Array, y: Array) -> Array:
    """Return z[k|k] under the design's table."""
    sets, served = design.losses.sets_of(lost)
    history = memory_states(design, sets)
    arrived = design.losses.received[sets] & served[:, None]
    return run_filter(design.Az, design.Cz, design.K[history, sets] * arrived[:, None], u, y)


def _run_renewal(design: RenewalDesign, lost: Flags, u: Array, y: Array) -> Array:
    """Return xh[k] above dh[k]. The state is xi, the plain prediction, dh[k] and dh[k-1]."""
    sets, served = design.losses.sets_of(lost)
    arrived = (design.losses.received[sets] & served[:, None])[:, None]
    M, L, (n, q) = design.M[sets] * arrived, design.L[sets] * arrived, design.Bd.shape
    infers = first_branch(design.losses)[sets, None, None]

    def step(samples: Indices, state: Array, given: Array) -> tuple[Array, Array]:
        xi, predicted, dh, earlier = np.split(state, [n, 2 * n, 2 * n + q], axis=1)
        inferred = M[samples] @ (given[:, n:] - design.C @ predicted)
        xh = xi + np.where(infers[samples], inferred, design.Bd @ earlier)
        correction = L[samples] @ (given[:, n:] - design.C @ xh)
        predicted = design.A @ xh + given[:, :n]
        following = [predicted + correction[:, :n], predicted, dh + correction[:, n:], dh]
        return np.hstack([xh, dh]), np.hstack(following)

    return run_recursion(
        step, np.zeros((2 * (n + q), u.shape[2])), np.hstack([u, np.nan_to_num(y)])
    )


def _split_estimates(model: AugmentedModel, z: Array) -> list[Estimates]:
    return [model.split(run) for run in np.moveaxis(z, -1, 0)]
