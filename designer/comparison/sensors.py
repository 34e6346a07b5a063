"""Compare the observers for a spec with sensors with the yardstick, and with one fixed gain.

All run on one simulation, three times over: under normal traffic, with each sensor's outage, and
with wild values. The plant and its disturbance are those that the spec's own method assumes.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from swobs.designer.analysis.kalman import run_filter, time_varying_gains
from swobs.designer.analysis.yardstick import Optimum, optimal_estimates
from swobs.designer.arrays import Array, Indices, spectral_radius
from swobs.designer.comparison.choice import refusal_cause
from swobs.designer.comparison.estimators import KALMAN
from swobs.designer.comparison.model_error import describe_model_error, errors_on_the_plant
from swobs.designer.comparison.scores import (
    NOTICEABLE,
    Comparison,
    MeanSquare,
    MethodResult,
    Score,
    error_ratio,
)
from swobs.designer.errors import SwobsError
from swobs.designer.io.tables import unused_title
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.task import with_changes
from swobs.designer.model.disturbance import TRACKS_DISTURBANCE
from swobs.designer.model.plant import to_basis
from swobs.designer.model.samples import Estimates, Samples, concatenate_samples
from swobs.designer.model.wrap import fold
from swobs.designer.progress import Progress
from swobs.designer.registry import design_observer
from swobs.designer.simulation.regulator import MARGINAL_RADIUS, holding_gain
from swobs.designer.simulation.scenario import TYPICAL, WILD_SIZE, Faults, Scenario
from swobs.designer.simulation.tour import plan_tour
from swobs.designer.wording import join_words, quote_names

METHODS = ("do", "uio", "hybrid", "luenberger")
FIXED_GAIN = "fixed-gain"
NORMAL, OUTAGES, WILD = "normal", "outages", "wild values"
_BASELINES = {
    KALMAN: "the time-varying Kalman filter that starts from [start], goes back to the time of "
    "each late sample, and is given no wild value",
    FIXED_GAIN: "one gain per output once started: the usual one of a Kalman filter that takes "
    "each sample as fresh, with no gate",
}
_WILD_RATE = 0.01
_START_UP_PARTS = 10
"""The first such part of a run is its start-up, after which the fixed gain takes over."""
_LONGEST_OUTAGE = 5
"""In the spells of `plan_tour`. A run on a board, which is slow, takes fewer."""
_MAX_EPISODE = 50_000
_MAX_REPLAYED = 2_000_000
"""Samples times delay. Beyond it, an episode is scored at a random choice of its samples."""
_COSTLY = 1.2
"""The ratio to the error under normal traffic at which wild values are worth a way out."""


@dataclass(frozen=True, eq=False)
class _Case:
    """A scenario of the comparison."""

    description: str
    scenario: Scenario
    least_steps: int = 0


class _Errors:
    """The running errors of one estimator in one scenario."""

    def __init__(self) -> None:
        self.x, self.d = MeanSquare(), MeanSquare()
        self.normalised: Array = np.zeros(())
        """Per state, the sum of squares of the error over the yardstick's sigma."""
        self.after_start_up: Array = np.zeros(())

    def add(self, errors: Estimates, optimum: Optimum, start_up: int) -> None:
        """Take in the errors at the yardstick's times, of a run with so long a start-up."""
        self.x.add(errors["x"])
        if "d" in errors:
            self.d.add(errors["d"])
        self.normalised = self.normalised + optimum.normalised_squares("x", errors["x"])
        later = np.where(optimum.times[:, None] >= start_up, errors["x"], 0)
        self.after_start_up = self.after_start_up + optimum.normalised_squares("x", later)


def _ratios(own: Array, best: Array) -> list[float]:
    """Return per state the ratio that `Optimum.ratios` defines, from its two sums of squares."""
    pairs = zip(np.nan_to_num(own, nan=np.inf, posinf=np.inf), best, strict=True)
    return [math.sqrt(error_ratio(*pair)) for pair in pairs]


def compare_on_sensors(
    design: SensorDesign, steps: int, seed: int, progress: Progress
) -> Comparison:
    """Return the comparison. The design stands for its own method."""
    designs, refusals = _design_each_method(design, progress)
    if _runs_away(design):
        designs = {method: _with_an_input_per_state(each) for method, each in designs.items()}
    cases, world = _cases(design), designs[design.method]
    with threadpool_limits(limits=1), np.errstate(all="ignore"):  # divergence is a result
        errors = {}
        for done, (name, case) in enumerate(cases.items()):
            progress("Comparing the methods", done, len(cases))
            errors[name] = _measure(world, designs, case, steps, seed)
        pair = errors_on_the_plant(world, steps, seed, progress)
    ratios = {
        name: {
            case: _ratios(own[name].normalised, own[KALMAN].normalised)
            for case, own in errors.items()
        }
        for name in errors[NORMAL]
    }

    settled = max(
        _ratios(*(errors[NORMAL][name].after_start_up for name in (design.method, KALMAN)))
    )

    def result(name: str) -> MethodResult:
        if name in refusals:
            return MethodResult(refusal=refusals[name])
        scores = {
            case: Score(
                own[name].x.root() or 0.0, None, own[name].d.root(), max(ratios[name][case])
            )
            for case, own in errors.items()
        }
        if name not in designs:
            return MethodResult(scores)
        exact, wrong = pair if name == design.method else (None, None)
        decay, size = designs[name].figures()["decay"], designs[name].table_bytes
        return MethodResult(scores, decay, None, size, None, exact, wrong)

    names = [name for name in (*METHODS, *_BASELINES) if name in ratios or name in refusals]
    return Comparison(
        name=design.spec.name,
        steps=steps,
        seed=seed,
        scenarios={name: case.description for name, case in cases.items()},
        baselines=dict(_BASELINES),
        methods={name: result(name) for name in names},
        auto=design.method if design.spec.observer.method == "auto" else None,
        findings=[
            *_describe_ratios(design, ratios[design.method], settled),
            describe_model_error(
                design.spec, {design.method: pair}, NORMAL, ill_conditioned=design.basis is not None
            ),
        ],
    )


def yardstick_for(design: SensorDesign, samples: Samples, times: Indices | None = None) -> Optimum:
    """Return the yardstick on the design's model and start. No y may be folded."""
    return optimal_estimates(
        design.model,
        design.plant,
        design.noise.sensor,
        design.sensors,
        samples,
        _first_mean(design),
        design.start_covariance,
        times,
    )


def fixed_gain_estimates(design: SensorDesign, samples: Samples) -> Estimates:
    """Return the estimates of the baseline `FIXED_GAIN`. No y may be folded."""
    model, plant, received = design.model, design.plant, np.isfinite(samples.y)
    R, P = design.noise.sensor**2, design.start_covariance
    gains = time_varying_gains(model.Az, model.Cz, model.Q, R, received, P)
    usual = np.zeros(gains.shape[1:])
    for channel in np.flatnonzero(received.any(axis=0)):
        usual[:, channel] = np.median(gains[received[:, channel], :, channel], axis=0)
    u = samples.u - plant.u_offset
    # A first row with no y takes the estimate from zero to the start.
    drive = np.vstack([_first_mean(design), u @ model.Bz.T])
    y = np.vstack([np.full(len(R), np.nan), samples.y - plant.y_offset - u @ plant.D.T])
    K, start_up = usual * np.isfinite(y)[:, None, :], len(gains) // _START_UP_PARTS
    K[1 : 1 + start_up] = gains[:start_up]
    return model.split(run_filter(model.Az, model.Cz, K, drive[..., None], y[..., None])[1:, :, 0])


def _first_mean(design: SensorDesign) -> Array:
    mean, state = np.zeros(len(design.Az)), design.model.state
    mean[: len(design.start)] = design.start
    mean[state] = to_basis(design.working_plant, mean[state])
    return mean


def _design_each_method(
    design: SensorDesign, progress: Progress
) -> tuple[dict[str, SensorDesign], dict[str, str]]:
    """Return by method the designs, and the causes of the refusals."""
    designs, refusals = {design.method: design}, {}
    for method in METHODS if design.plant.disturbances else ():
        keys: dict[str, object] = {"method": method}
        if method not in TRACKS_DISTURBANCE:
            keys |= {"disturbance_model": None, "frequency": None}
        try:
            if method not in designs:
                found = design_observer(with_changes(design.spec, observer=keys), progress)
                assert isinstance(found, SensorDesign)
                designs[method] = found
        except SwobsError as refusal:
            refusals[method] = refusal_cause(refusal)
    return designs, refusals


def _runs_away(design: SensorDesign) -> bool:
    """Return whether the plant is unstable, and its own inputs cannot hold it."""
    plant = design.working_plant
    K = holding_gain(plant, design.simulated_plant().noise_scale, TYPICAL)
    return spectral_radius(plant.A - plant.B @ K) > MARGINAL_RADIUS


def _with_an_input_per_state(design: SensorDesign) -> SensorDesign:
    """Return the observer of a twin that can be held. Its error does not depend on known inputs."""
    plant, n = design.plant, len(design.plant.states)
    names = [unused_title(f"push {i}", plant.outputs) for i in range(n)]
    keys = {"inputs": names, "B": np.eye(n).tolist(), "D": None, "u_offset": None}
    twin = design.model_copy(update={"spec": with_changes(design.spec, plant=keys)})
    known = {"Bz": twin.model.Bz, "D": twin.plant.D, "u_offset": twin.plant.u_offset}
    return twin.model_copy(update=known)


def _cases(design: SensorDesign) -> dict[str, _Case]:
    plant, tour = (
        design.plant,
        plan_tour(design.spec, design.plant, design.sensors, _LONGEST_OUTAGE),
    )
    moves = "follows its model" if design.model.tracks_disturbance else "is white noise"
    d = f', and d {moves}, as "{design.method}" assumes' * bool(plant.disturbances)
    cases = {NORMAL: _Case(f"the sensors keep their rates, delays and losses{d}", TYPICAL)}
    if tour.outages:
        cases[OUTAGES] = _Case(
            f"the same for at least {tour.steps:,} samples, but {tour.describe(plant.dt)}",
            Scenario(outages=tuple(tour.outages.values())),
            tour.steps,
        )
    faults = Faults(np.full(len(plant.outputs), _WILD_RATE), WILD_SIZE * design.noise.sensor)
    cases[WILD] = _Case(
        f"the same as normal, but {_WILD_RATE:.0%} of each output's values are off by "
        f"{WILD_SIZE / 2:g} to {1.5 * WILD_SIZE:g} times its noise",
        Scenario(faults=faults),
    )
    return cases


def _measure(
    world: SensorDesign, designs: Mapping[str, SensorDesign], case: _Case, steps: int, seed: int
) -> dict[str, _Errors]:
    """Return the errors of the designs and the baselines, on the plant that `world` simulates."""
    sums: dict[str, _Errors] = defaultdict(_Errors)
    for rows, episode_seed in _episodes(max(steps, case.least_steps), seed):
        samples = _simulate(world, rows, episode_seed, case.scenario)
        clean = samples
        if case.scenario.faults:
            clean = _simulate(world, rows, episode_seed, replace(case.scenario, faults=None))
        optimum = yardstick_for(world, clean, _scored_times(world, rows, episode_seed))
        folded = replace(samples, y=fold(samples.y, world.wrapping.outputs))
        runs = {name: design.textbook(folded) for name, design in designs.items()}
        runs[FIXED_GAIN] = fixed_gain_estimates(world, samples)
        scored = {name: _at(optimum.times, run) for name, run in runs.items()}
        truth = _at(optimum.times, samples.truth or {})
        for name, run in {**scored, KALMAN: optimum.estimates}.items():
            errors: Estimates = {
                part: run[part] - truth[part] for part in ("x", "d") if part in run
            }
            sums[name].add(
                {**errors, "x": world.wrapping.fold_state(errors["x"])},
                optimum,
                rows // _START_UP_PARTS,
            )
    return sums


def _episodes(steps: int, seed: int) -> Iterator[tuple[int, int]]:
    """Yield the length and the seed of each of the fewest equal runs that make up `steps`."""
    count = math.ceil(steps / _MAX_EPISODE)
    for number in range(count):
        yield math.ceil(steps / count), int(np.random.default_rng([seed, number]).integers(2**63))


def _simulate(world: SensorDesign, steps: int, seed: int, scenario: Scenario) -> Samples:
    """Return a run in which no output is folded."""
    unfolded = world.model_copy(update={"spec": with_changes(world.spec, plant={"wrap": None})})
    return concatenate_samples(unfolded.simulate(steps, seed, scenario))


def _scored_times(design: SensorDesign, steps: int, seed: int) -> Indices:
    delay = max(1, *(sensor.ages[1] for sensor in design.sensors))
    return np.sort(np.random.default_rng(seed).permutation(steps)[: _MAX_REPLAYED // delay])


def _at(times: Indices, run: Estimates) -> Estimates:
    return {part: values[times] for part, values in run.items()}


def _describe_ratios(
    design: SensorDesign, ratios: Mapping[str, list[float]], settled: float
) -> list[str]:
    """Return what the design's ratios show: by scenario and state, and after the start-up."""
    worst = {case: (max(own), design.plant.states[np.argmax(own)]) for case, own in ratios.items()}
    parts = [f'{ratio:.2f} in "{case}" ({state})' for case, (ratio, state) in worst.items()]
    sentences = [
        "Each ratio is that of the worst state, with the error at each sample divided by the "
        "Kalman filter's sigma there, so that an outage counts no more than any other time. "
        f'For "{design.method}" it is {join_words(parts)}.'
    ]
    if worst[NORMAL][0] > NOTICEABLE * settled:
        sentences.append(
            f'The start-up accounts for some of that. In "{NORMAL}", without the first tenth of '
            f"the run, it is {settled:.2f}."
        )
    ungated = [sensor.name for sensor in design.sensors if sensor.gate is None]
    if ungated and worst[WILD][0] > _COSTLY * worst[NORMAL][0]:
        sentences.append(
            f"There is no gate on {quote_names(ungated)}. If wild values can occur, give each "
            "[[sensor]] one, such as gate = 5."
        )
    return sentences
