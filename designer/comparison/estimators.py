"""Each contender as a function from an episode to its estimates on the plant's twin."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.comparison.episodes import Episode
from swobs.designer.comparison.kalman import filtered, kalman_steps
from swobs.designer.design import Design
from swobs.designer.dropout.existence import decoupled_sets
from swobs.designer.dropout.least_error import scaled_least_error
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.task import Task
from swobs.designer.samples import Estimates

KALMAN = "kalman"
HOLD_LAST = "hold-last"

Estimator = Callable[[Episode, Sequence[Array]], list[Estimates]]
"""Returns for each given d the estimates on the twin, in which `x` is the state's error."""


def designed_observer(design: Design) -> Estimator:
    """Return the design's own recursion, with its gains and model as rounded for the target."""
    m, n = design.plant.C.shape
    B = {"Bz": np.eye(len(design.Az), n)} if isinstance(design, DropoutDesign) else {"B": np.eye(n)}
    twin = design.model_copy(
        update={**B, "D": np.zeros((m, n)), "u_offset": np.zeros(n), "y_offset": np.zeros(m)}
    )
    return lambda episode, runs: [twin.textbook(episode.twin_samples(d)) for d in runs]


def least_error_observer(task: Task) -> Estimator | None:
    """Return a method with the gains of least expected error, which take no time to find.

    They have no certificate. The result is None if none keep the variance finite.
    """
    if (found := scaled_least_error(task.problem(decoupled_sets(task)))) is None:
        return None
    table = found[0].users_gains(found[1].K)[0]

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        sets, _ = task.losses.sets_of(np.isnan(episode.v))
        return _estimates(task, episode, runs, table[sets], [episode.v] * len(runs))

    return run


def kalman_filter(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
    """Run the time-varying Kalman filter, which skips exactly the channels that are lost."""
    gains = [K for K, _ in kalman_steps(episode.task, ~np.isnan(episode.v))]
    return _estimates(episode.task, episode, runs, gains, [episode.v] * len(runs))


def hold_last_value(K: Matrix) -> Estimator:
    """Return the observer with the one gain K, which takes a lost channel's last value as new."""

    def run(episode: Episode, runs: Sequence[Array]) -> list[Estimates]:
        rows = np.arange(len(episode.v))[:, None]
        last = np.maximum.accumulate(np.where(np.isnan(episode.v), 0, rows))

        def held(values: Array) -> Array:
            return np.take_along_axis(values, last, axis=0)

        y = [held(true) - true + held(episode.v) for true in map(episode.true_outputs, runs)]
        return _estimates(episode.task, episode, runs, [K] * len(rows), y)

    return run


def _estimates(
    task: Task, episode: Episode, runs: Sequence[Array], gains: Iterable[Matrix], y: Sequence[Array]
) -> list[Estimates]:
    n, q = task.plant.Bd.shape
    u = np.array([episode.twin_samples(d).u for d in runs])
    return [
        {"x": z[:, :n], "d": z[:, n : n + q]} if z.shape[1] > n else {"x": z}
        for z in filtered(task, gains, u, np.array(y))
    ]
