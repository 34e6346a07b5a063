"""Each contender as a function from an episode to its estimates on the plant's twin."""

from collections.abc import Callable, Sequence

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.comparison.episodes import Episode
from swobs.designer.comparison.kalman import kalman_gains
from swobs.designer.comparison.twins import dropout_twin, filtered, renewal_twin
from swobs.designer.design import Design
from swobs.designer.dropout.existence import decoupled_sets
from swobs.designer.dropout.least_error import scaled_least_error
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.task import Task
from swobs.designer.renewal.observer import RenewalDesign
from swobs.designer.samples import Estimates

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
