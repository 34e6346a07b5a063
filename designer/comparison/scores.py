"""The RMS errors of estimators over the episodes, and the results that a comparison reports."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.comparison.episodes import WARM_UP, DisturbanceCase, draw_episodes
from swobs.designer.comparison.estimators import Estimator
from swobs.designer.methods.task import LossTask
from swobs.designer.progress import Progress

NOTICEABLE = 1.05
"""The ratio of two errors within which they are reported as level."""


@dataclass(frozen=True)
class RmsErrors:
    """RMS errors of one method in one scenario, in the spec's units. A diverged one is inf."""

    state_error: float
    """Of the length of the error in x, with each state multiplied by its observer.weight."""
    burst_error: float | None
    """The state error at samples with more than loss.max_lost lost, if there were any."""
    disturbance_error: float | None
    """Of the length of the error in d, if the method estimates d."""


@dataclass(frozen=True)
class Score(RmsErrors):
    """RMS errors of one method in one scenario, and its state error over the Kalman filter's."""

    ratio_to_kalman: float | None
    """None if no Kalman filter applies to the plant."""


Scores = dict[str, Score]
"""By scenario."""


@dataclass(frozen=True)
class MethodResult:
    """How one method or baseline did, or why it does not apply."""

    scores: Scores = field(default_factory=dict)
    """By scenario. Empty if the method does not apply."""
    decay: float | None = None
    """The certified worst-case decay, if there is one."""
    max_burst: int | None = None
    """The longest burst that `decay` covers."""
    table_bytes: int | None = None
    refusal: str | None = None
    exact_model_error: float | None = None
    """The state error in the trial of model error, which the findings describe, with none."""
    wrong_model_error: float | None = None
    """The same with a few percent of error in the model."""


@dataclass(frozen=True)
class Comparison:
    """The methods of one spec, each run for `steps` samples of the same noise and losses."""

    name: str
    steps: int
    seed: int
    scenarios: dict[str, str]
    """What each scenario's disturbance does."""
    baselines: dict[str, str]
    """What each of the `methods` that swobs does not design is."""
    methods: dict[str, MethodResult]
    auto: str | None
    """The method that "auto" takes, if any."""
    findings: list[str]
    """What the figures show, in plain sentences."""


class MeanSquare:
    """A running mean of the squared length of rows of errors."""

    def __init__(self) -> None:
        self._sum, self._count = 0.0, 0

    def add(self, errors: Array) -> None:
        self._sum += float(np.square(errors).sum())
        self._count += len(errors)

    def root(self) -> float | None:
        if not self._count:
            return None
        return math.inf if math.isnan(self._sum) else math.sqrt(self._sum / self._count)


def measure_errors(
    task: LossTask,
    scenarios: Sequence[DisturbanceCase],
    estimators: Mapping[str, Estimator],
    steps: int,
    seed: int,
    progress: Progress,
) -> dict[str, dict[str, RmsErrors]]:
    """Return the errors by estimator and scenario, all on the same noise and losses."""
    weight = np.array(task.spec.observer.weight or [1.0])
    sums: dict[tuple[str, str, str], MeanSquare] = defaultdict(MeanSquare)
    done = 0
    for episode in draw_episodes(task, steps, seed):
        progress("Comparing the methods", done, steps)
        random = np.random.default_rng([episode.seed, 1])
        runs = [scenario.draw(random, len(episode.v)) for scenario in scenarios]
        sets, _ = task.losses.sets_of(np.isnan(episode.v[WARM_UP:]))
        for name, estimator in estimators.items():
            with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
                for scenario, d, run in zip(scenarios, runs, estimator(episode, runs), strict=True):
                    errors = weight * run["x"][WARM_UP:]
                    sums[name, scenario.name, "x"].add(errors)
                    sums[name, scenario.name, "burst"].add(errors[~task.losses.sustainable[sets]])
                    if "d" in run:
                        sums[name, scenario.name, "d"].add((run["d"] - d)[WARM_UP:])
        done += len(sets)

    def roots(name: str, scenario: str) -> RmsErrors:
        x, burst, d = (sums[name, scenario, part].root() for part in ("x", "burst", "d"))
        return RmsErrors(x or 0.0, burst, d)

    return {name: {s.name: roots(name, s.name) for s in scenarios} for name in estimators}


def score_against_kalman(
    errors: Mapping[str, RmsErrors], kalman: Mapping[str, RmsErrors]
) -> Scores:
    """Return one method's errors beside the Kalman filter's."""
    return {
        name: Score(
            **asdict(own), ratio_to_kalman=error_ratio(own.state_error, kalman[name].state_error)
        )
        for name, own in errors.items()
    }


def error_ratio(error: float, other: float) -> float:
    """Return one error over another. Equal errors give 1, also if both are zero or infinite."""
    if error == other:
        return 1.0
    return error / other if other else math.inf
