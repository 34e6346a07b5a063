"""What a few percent of error in the model does to each method.

Model error acts in proportion to the signals, so the twin at x = 0 does not show it by itself.
A plant that has A + dA, B + dB and C + dC is the nominal one under the further noise
w = dA x + dB u and v = dC x. To first order, x and u are those of the nominal plant's simulation.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.comparison.episodes import WARM_UP, DisturbanceCase, draw_episodes
from swobs.designer.comparison.estimators import Estimator, point_estimate
from swobs.designer.comparison.scores import NOTICEABLE, MeanSquare, error_ratio
from swobs.designer.design import Design, LinearDesign
from swobs.designer.methods.task import LossTask
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.model.wrap import resolve_wrap
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import ModeSpec, PlantSpec, Spec
from swobs.designer.wording import quote_names

MODEL_ERROR = 0.03
_PLANTS = 6
_MAX_STEPS = 2000
"""Scored for each plant."""
_STAGE = "Trying a wrong model"
_ILL_CONDITIONED = (
    " The states are nearly dependent, so a few percent in each entry can make quite another "
    "plant. For a figure that means more, give the plant in balanced or modal coordinates."
)

ErrorPair = tuple[float, float]
"""A method's state error with the exact model, and its RMS over the wrong ones."""
_Table = TypeVar("_Table", PlantSpec, ModeSpec)


def perturbed_spec(spec: Spec, seed: int, number: int) -> Spec:
    """Return the spec with each entry of A, B and C off by `MODEL_ERROR`, up or down at random.

    Zeros stay, and all modes err alike. Of a discrete A it is the change per sample, A - E, that is
    off: a few percent of A itself would swamp the dynamics of a plant that is sampled fast. The
    columns of a state that wraps stay too, since a turn is exactly a turn.
    """
    wraps = resolve_wrap(spec, sampled_plant(spec)).states > 0 if spec.plant.wrap else None

    def perturbed(table: _Table) -> _Table:
        changes = {}
        for place, letter in enumerate("ABC"):
            if not (rows := getattr(table, letter)):
                continue
            values = change = np.array(rows, dtype=np.float64)
            if letter == "A" and spec.plant.time == "discrete":
                change = values - np.array(table.E or spec.plant.E or np.eye(*values.shape))
            if letter == "C" and wraps is not None:
                change = np.where(wraps, 0, values.reshape(-1, len(wraps))).reshape(values.shape)
            signs = np.random.default_rng([seed, number, place]).choice([-1, 1], values.shape)
            changes[letter] = (values + MODEL_ERROR * signs * change).tolist()
        return table.model_copy(update=changes)

    modes = spec.mode and [perturbed(mode) for mode in spec.mode]
    return spec.model_copy(update={"plant": perturbed(spec.plant), "mode": modes})


def errors_on_the_twin(
    task: LossTask,
    scenario: DisturbanceCase,
    estimators: Mapping[str, Estimator],
    steps: int,
    seed: int,
    progress: Progress,
) -> dict[str, ErrorPair]:
    """Return each estimator's errors, all on the same plants, signals, noise and losses."""
    nominal, weight = task.in_own_coordinates.plant, np.array(task.spec.observer.weight or [1.0])
    wrong = [sampled_plant(perturbed_spec(task.spec, seed, number)) for number in range(_PLANTS)]
    episode = next(draw_episodes(task, min(steps, _MAX_STEPS), seed))
    d = scenario.draw(np.random.default_rng([episode.seed, 1]), len(episode.v))
    errors: dict[str, ErrorPair] = {}
    with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
        x, u = episode.true_signals(d)
        plants = [nominal, *wrong]
        w = [
            x @ (p.A - nominal.A).T + u @ (p.B - nominal.B).T + d @ (p.Bd - nominal.Bd).T
            for p in plants
        ]
        v = [x @ (p.C - nominal.C).T for p in plants]
        episode = replace(episode, model_error=(np.stack(w, axis=-1), np.stack(v, axis=-1)))
        for name, estimator in estimators.items():
            progress(_STAGE, len(errors), len(estimators))
            errors[name] = _pair([weight * run["x"] for run in estimator(episode, [d] * len(w))])
    return errors


def errors_on_the_plant(design: Design, steps: int, seed: int, progress: Progress) -> ErrorPair:
    """Return the errors of a design that has no twin, on simulations of the wrong plants."""
    weight, rows = np.array(design.spec.observer.weight or [1.0]), WARM_UP + min(steps, _MAX_STEPS)
    worlds = [design, *(_with_wrong_plant(design, seed, number) for number in range(_PLANTS))]
    errors: list[Array] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for world in worlds:
            progress(_STAGE, len(errors), len(worlds))
            samples = concatenate_samples(world.simulate(rows, seed))
            assert samples.truth is not None
            error = point_estimate(design.textbook(samples)) - samples.truth["x"]
            errors.append(weight * design.wrapping.fold_state(error))
    return _pair(errors)


def describe_model_error(
    spec: Spec, errors: Mapping[str, ErrorPair], scenario: str, *, ill_conditioned: bool = False
) -> str:
    """Return what the wrong models do, and how they were chosen."""
    growth = sorted(error_ratio(wrong, exact) for exact, wrong in errors.values())
    span = " to ".join(dict.fromkeys(f"{times:.3g}" for times in (growth[0], growth[-1])))
    A = "A" if spec.plant.time == "continuous" else "A's change per sample"
    sentence = f"A model error of {MODEL_ERROR:.0%} multiplies the state error by {span}"
    if len(errors) > 1:
        least = min(wrong for _, wrong in errors.values())
        best = [name for name, (_, wrong) in errors.items() if wrong <= NOTICEABLE * least]
        is_level = len(best) == len(errors)
        sentence += ", and leaves " + ("all level" if is_level else f"{quote_names(best)} ahead")
    return (
        f"{sentence}. That is the RMS over {_PLANTS} plants, in which each entry of {A}, B and C "
        f'is {MODEL_ERROR:.0%} up or down at random, in the scenario "{scenario}". Model error '
        "acts in proportion to the signals, which here are those of the simulated plant: with "
        f"larger ones it does more, and at rest nothing.{_ILL_CONDITIONED * ill_conditioned}"
    )


def _with_wrong_plant(design: Design, seed: int, number: int) -> Design:
    """Return a copy that simulates a wrong plant, which the observer's coordinates do not suit."""
    changes: dict[str, object] = {"spec": perturbed_spec(design.spec, seed, number)}
    if isinstance(design, LinearDesign):
        changes["basis"] = None
    return design.model_copy(update=changes)


def _pair(errors: list[Array]) -> ErrorPair:
    """Return the RMS of the first run's errors, and that of all the others'."""
    exact, wrong = MeanSquare(), MeanSquare()
    for number, run in enumerate(errors):
        (wrong if number else exact).add(run[WARM_UP:])
    return exact.root() or 0.0, wrong.root() or 0.0
