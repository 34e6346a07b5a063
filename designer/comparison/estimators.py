"""Each contender as a function from an episode to its estimates on the plant's twin.

MERGED: The Kalman filter on the spec's own model and noise: the yardstick for every method.

MERGED: The observers' recursions on the plant's twin, for several runs at once.

`u`, `y` and the results are indexed by sample, entry and run. NaN in y counts as lost.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

from swobs.designer.analysis.kalman import Filter
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.comparison.episodes import Episode
from swobs.designer.design import Design
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.dropout.feasibility import decoupled_sets
from swobs.designer.methods.dropout.least_error import scaled_least_error
from swobs.designer.methods.dropout.problem import Problem, Task
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.law import first_branch
from swobs.designer.model.samples import Estimates
from swobs.designer.numerics.recursion import responses


def kalman_gains(task: Task, received: Flags) -> Array:
    """Return per row of received channels the gain K, whose column is zero for a lost one."""
    problem, active = _scaled(task), np.zeros(len(received), np.int64)
    scaled = Filter(problem.A[None], problem.C[None], problem.Q, problem.R, active, received)
    return np.asarray(problem.basis @ scaled.gains(np.eye(len(problem.A))) / problem.y_unit)


def steady_gain(task: Task) -> Matrix | None:
    """Return the gain at which the filter settles if nothing is lost, or None if it does not."""
    problem = _scaled(task)
    A, C, R = problem.A, problem.C, np.diag(problem.R)
    try:
        P = solve_discrete_are(A.T, C.T, (problem.Q + problem.Q.T) / 2, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.asarray(problem.basis @ np.linalg.solve(C @ P @ C.T + R, C @ P).T / problem.y_unit)


def _scaled(task: Task) -> Problem:
    """Return the model in units that keep P well conditioned, with no variance of zero."""
    return task.problem_as_given(np.zeros(task.losses.count, dtype=bool))


def filtered(A: Matrix, C: Matrix, K: Array, u: Array, y: Array) -> Array:
    """Return z[k|k], given each sample's gain, whose column is zero for a lost channel."""
    n = u.shape[1]

    def step(samples: Indices, z: Array, given: Array) -> tuple[Array, Array]:
        corrected = z + K[samples] @ (given[:, n:] - C @ z)
        predicted = A @ corrected
        predicted[:, :n] += given[:, :n]
        return corrected, predicted

    return responses(step, np.zeros((len(A), u.shape[2])), _joined(u, y))


def dropout_twin(design: DropoutDesign, lost: Flags, u: Array, y: Array) -> Array:
    """Return z[k|k] under the design's table."""
    sets, served = design.losses.sets_of(lost)
    memory, history = design.memory.tolist(), [0]
    for each in sets[:-1].tolist():
        history.append(memory[history[-1]][each])
    arrived = design.losses.received[sets] & served[:, None]
    return filtered(design.Az, design.Cz, design.K[history, sets] * arrived[:, None], u, y)


def renewal_twin(design: RenewalDesign, lost: Flags, u: Array, y: Array) -> Array:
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

    return responses(step, np.zeros((2 * (n + q), u.shape[2])), _joined(u, y))


def _joined(u: Array, y: Array) -> Array:
    return np.hstack([u, np.where(np.isnan(y), 0.0, y)])


KALMAN = "kalman"
HOLD_LAST = "hold-last"

Estimator = Callable[[Episode, Sequence[Array]], list[Estimates]]
"""Returns for each given d the estimates on the twin, in which `x` is the state's error."""


def designed_observer(design: Design) -> Estimator:
    """Return the design's own recursion, with its gains and model as rounded for the target."""

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        lost, (u, v) = np.isnan(episode.v), episode.twin_data(runs)
        if isinstance(design, DropoutDesign):
            return _estimates(episode, dropout_twin(design, lost, u, v))
        assert isinstance(design, RenewalDesign)
        return _estimates(episode, renewal_twin(design, lost, u, v))

    return run


def least_error_observer(task: Task) -> Estimator | None:
    """Return a method with the gains of least expected error, which take no time to find.

    They have no certificate. The result is None if none keep the variance finite.
    """
    if (found := scaled_least_error(task.problem(decoupled_sets(task)))) is None:
        return None
    table = found[0].users_gains(found[1].K)[0]

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        sets, _ = task.losses.sets_of(np.isnan(episode.v))
        z = filtered(task.model.Az, task.model.Cz, table[sets], *episode.twin_data(runs))
        return _estimates(episode, z)

    return run


def kalman_filter(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
    """Run the time-varying Kalman filter, which skips exactly the channels that are lost."""
    model, gains = episode.task.model, kalman_gains(episode.task, ~np.isnan(episode.v))
    return _estimates(episode, filtered(model.Az, model.Cz, gains, *episode.twin_data(runs)))


def hold_last_value(K: Matrix) -> Estimator:
    """Return the observer with the one gain K, which takes a lost channel's last value as new."""

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        model, (u, v) = episode.task.model, episode.twin_data(runs)
        true = episode.true_outputs(runs)
        last = np.maximum.accumulate(np.where(np.isnan(v), 0, np.arange(len(v))[:, None, None]))
        y = np.take_along_axis(true, last, axis=0) - true + np.take_along_axis(v, last, axis=0)
        gains = np.broadcast_to(K, (len(v), *K.shape))
        return _estimates(episode, filtered(model.Az, model.Cz, gains, u, y))

    return run


def _estimates(episode: Episode, z: Array) -> list[Estimates]:
    n, q = episode.task.plant.Bd.shape
    return [
        {"x": run[:, :n], "d": run[:, n : n + q]} if z.shape[1] > n else {"x": run}
        for run in np.moveaxis(z, -1, 0)
    ]
