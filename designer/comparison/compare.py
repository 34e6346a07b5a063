"""Compare the methods that apply to a spec with each other, and with a Kalman filter.

A spec with lost samples is designed by every method of `METHODS`, and all run on the same episodes,
beside the time-varying Kalman filter and a filter that holds the last value. Any other spec has one
method, which is set beside a Kalman filter on its own simulation.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from swobs.designer.analysis.kalman import run_filter, time_varying_gains
from swobs.designer.arrays import Array
from swobs.designer.comparison.choice import (
    Candidates,
    choose_method,
    design_candidates,
    refusal_cause,
)
from swobs.designer.comparison.episodes import (
    WARM_UP,
    comparison_task,
    disturbance_cases,
    plan_episodes,
)
from swobs.designer.comparison.estimators import (
    HOLD_LAST,
    KALMAN,
    Estimator,
    designed_observer,
    hold_last_value,
    kalman_filter,
    point_estimate,
    steady_gain,
)
from swobs.designer.comparison.model_error import (
    ErrorPair,
    describe_model_error,
    errors_on_the_plant,
    errors_on_the_twin,
)
from swobs.designer.comparison.scores import (
    NOTICEABLE,
    Comparison,
    MeanSquare,
    MethodResult,
    Score,
    Scores,
    error_ratio,
    measure_errors,
    score_against_kalman,
)
from swobs.designer.design import Design, LinearDesign
from swobs.designer.errors import DesignError
from swobs.designer.methods.dropout.design import DropoutDesign, table_bytes
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.task import LossTask, with_changes
from swobs.designer.model.plant import Plant, from_basis, has_basis
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

METHODS = ("do", "uio", "hybrid", "renewal", "luenberger")
_BASELINES = {
    KALMAN: "the time-varying Kalman filter on the spec's model and noise",
    HOLD_LAST: "that filter's steady gain for no losses, fed each lost channel's last value",
}
_SCENARIO = "simulated"
_INFORMED_KALMAN = (
    "a time-varying Kalman filter that has seen each sample's y, is told the true mode, and takes "
    "all that its model leaves out as white noise of the true size"
)
_STALE = 1.5
"""The ratio of errors in d above which the renewal law's is reported as stale or noisy."""


def compare(source: Spec | Design, steps: int, seed: int, progress: Progress) -> Comparison:
    """Return the comparison, or raise the most useful refusal if no method applies.

    A design stands for its own method, and its spec is designed with the others.
    """
    given = source.spec if isinstance(source, Design) else source
    spec = with_changes(given, observer={"method": "auto"})
    known = Candidates({source.method: source} if isinstance(source, Design) else {})
    with threadpool_limits(limits=1):
        candidates = design_candidates(known, spec, METHODS, progress)
        try:
            choice = choose_method(spec, candidates, progress)
        except DesignError:
            if not candidates.designs:
                raise
            choice = None
        for design in candidates.designs.values():
            design.check()
        task = comparison_task(list(candidates.designs.values()))
        scenarios = disturbance_cases(task)
        estimators = all_estimators(task, candidates.designs)
        errors = measure_errors(task, scenarios, estimators, steps, seed, progress)
        pairs = errors_on_the_twin(task, scenarios[-1], estimators, steps, seed, progress)
    scores = {name: score_against_kalman(own, errors[KALMAN]) for name, own in errors.items()}
    results = {method: _method_result(method, candidates, scores) for method in METHODS}
    results[KALMAN] = MethodResult(scores[KALMAN])
    results[HOLD_LAST] = (
        MethodResult(refusal="The Kalman filter has no steady gain for this model.")
        if (gain := steady_gain(task)) is None
        else MethodResult(scores[HOLD_LAST], table_bytes=_gain_bytes(gain, spec))
    )
    results |= {name: _with_model_error(results[name], pair) for name, pair in pairs.items()}
    designed = {method: pairs[method] for method in candidates.designs}
    certified = [method for method, result in results.items() if result.decay is not None]
    return Comparison(
        name=spec.name,
        steps=steps,
        seed=seed,
        scenarios={scenario.name: scenario.description for scenario in scenarios},
        baselines=dict(_BASELINES),
        methods=results,
        auto=choice.design.method if choice else None,
        findings=[
            *describe_findings(scores, certified),
            describe_model_error(
                spec, designed, scenarios[-1].name, ill_conditioned=task.basis is not None
            ),
            *([choice.reason] if choice else []),
        ],
    )


def compare_sole_method(design: Design, steps: int, seed: int, progress: Progress) -> Comparison:
    """Return the RMS errors over `steps` samples. An interval observer is scored by its centre."""
    modes = design.working_modes if isinstance(design, LinearDesign) else design.modes
    is_ordinary = all(_is_ordinary(plant) for plant in modes)
    weight = np.array(design.spec.observer.weight or [1.0])
    sums: dict[str, MeanSquare] = defaultdict(MeanSquare)
    for done, rows, episode_seed in plan_episodes(steps, seed):
        progress("Comparing the methods", done, steps)
        samples = concatenate_samples(design.simulate(rows, episode_seed))
        assert samples.truth is not None
        with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
            estimates = {design.method: point_estimate(design.textbook(samples))}
            if is_ordinary:
                state = samples.truth["xi" if has_basis(modes[0]) else "x"]
                estimates[KALMAN] = informed_kalman(modes, samples, state)
            for name, x in estimates.items():
                sums[name].add(weight * (x - samples.truth["x"])[WARM_UP:])
    errors = {name: total.root() or 0.0 for name, total in sums.items()}

    def scores(name: str) -> dict[str, Score]:
        relative = error_ratio(errors[name], errors[KALMAN]) if is_ordinary else None
        return {_SCENARIO: Score(errors[name], None, None, relative)}

    pair = errors_on_the_plant(design, steps, seed, progress)
    own = MethodResult(scores(design.method), design.figures()["decay"])
    refusal = "A Kalman filter needs a linear plant with no E or Dd."
    return Comparison(
        name=design.spec.name,
        steps=steps,
        seed=seed,
        scenarios={_SCENARIO: "the plant as `swobs run` simulates it"},
        baselines={KALMAN: _INFORMED_KALMAN},
        methods={
            design.method: _with_model_error(own, pair),
            KALMAN: MethodResult(scores(KALMAN)) if is_ordinary else MethodResult(refusal=refusal),
        },
        auto=design.method,
        findings=[
            f'"{design.method}" is the only method for such a spec.',
            describe_model_error(
                design.spec, {design.method: pair}, _SCENARIO, ill_conditioned=has_basis(modes[0])
            ),
        ],
    )


def all_estimators(task: LossTask, designs: Mapping[str, Design]) -> dict[str, Estimator]:
    """Return the designs and the baselines, by name."""
    estimators = {name: designed_observer(design) for name, design in designs.items()}
    estimators[KALMAN] = kalman_filter
    if (gain := steady_gain(task)) is not None:
        estimators[HOLD_LAST] = hold_last_value(gain)
    return estimators


def informed_kalman(modes: Sequence[Plant], samples: Samples, truth: Array) -> Array:
    """Return x[k|k] of the Kalman filter whose Q and R are measured on the `truth`.

    It computes in the coordinates of `modes`, as `truth` is given. The result is in the spec's.
    """
    active = np.zeros(len(samples), int) if samples.mode is None else samples.mode - 1
    A, B, C, D = (np.array([getattr(mode, letter) for mode in modes])[active] for letter in "ABCD")
    u = samples.u - modes[0].u_offset
    y, Bu = samples.y - modes[0].y_offset - _apply_each(D, u), _apply_each(B, u)
    w, v = truth[1:] - (_apply_each(A, truth) + Bu)[:-1], y - _apply_each(C, truth)
    Q, received = w.T @ w / len(w), np.isfinite(y)
    R = np.nansum(v**2, axis=0) / np.maximum(np.isfinite(v).sum(axis=0), 1)
    K = time_varying_gains(A, C, Q, R, received, Q)
    return from_basis(modes[0], run_filter(A, C, K, Bu[:, :, None], y[:, :, None])[:, :, 0])


def describe_findings(scores: Mapping[str, Scores], certified: list[str]) -> list[str]:
    """Return what the scores show, in sentences. `certified` lists the methods with a decay."""
    sentences = []
    if "hybrid" in scores and "do" in scores:
        sentences.append(_describe_ratios(scores, "hybrid", "do"))
    if "uio" in scores and "hybrid" in scores:
        sentences.append(_describe_ratios(scores, "uio", "hybrid"))
    if "renewal" in scores and (fresh := [m for m in ("hybrid", "do") if m in scores]):
        sentences.append(_describe_renewal_lag(scores, fresh[0]))
    if HOLD_LAST in scores and certified:
        sentences.append(_describe_hold_last(scores, certified))
    return sentences


def _method_result(method: str, candidates: Candidates, scores: dict[str, Scores]) -> MethodResult:
    if method in candidates.refusals:
        return MethodResult(refusal=refusal_cause(candidates.refusals[method]))
    design = candidates.designs[method]
    if isinstance(design, DropoutDesign):
        return MethodResult(
            scores[method], design.decay, design.losses.max_burst, table_bytes(design)
        )
    assert isinstance(design, RenewalDesign)
    size = _gain_bytes(design.M, design.spec) + _gain_bytes(design.L, design.spec)
    return MethodResult(scores[method], table_bytes=size)


def _gain_bytes(gains: Array, spec: Spec) -> int:
    """Return the size of the columns that are in use."""
    return int(gains.any(axis=-2).sum() * gains.shape[-2] * np.dtype(spec.type).itemsize)


def _is_ordinary(plant: Plant) -> bool:
    """Return whether the plant is linear and explicit, with no d in its outputs."""
    is_explicit = np.array_equal(plant.E, np.eye(len(plant.states)))
    return is_explicit and not plant.H.any() and not plant.Dd.any()


def _with_model_error(result: MethodResult, errors: ErrorPair) -> MethodResult:
    return replace(result, exact_model_error=errors[0], wrong_model_error=errors[1])


def _apply_each(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def _describe_ratios(scores: Mapping[str, Scores], method: str, other: str) -> str:
    kinds: dict[str, list[str]] = {"gains": [], "loses": [], "is level": []}
    for name, score in scores[method].items():
        times = error_ratio(score.state_error, scores[other][name].state_error)
        kind = "loses" if times > NOTICEABLE else "gains" if times < 1 / NOTICEABLE else "is level"
        kinds[kind].append(f"{name} ({_format_ratio(times)})")
    parts = [f"{kind} on {', '.join(names)}" for kind, names in kinds.items() if names]
    return f'By its state error relative to "{other}", "{method}" {"; ".join(parts)}.'


def _describe_renewal_lag(scores: Mapping[str, Scores], other: str) -> str:
    renewal, fresh = scores["renewal"], scores[other]
    in_d = {
        name: error_ratio(score.disturbance_error or 0.0, fresh[name].disturbance_error or 0.0)
        for name, score in renewal.items()
    }
    # The first d is constant, so the error in it is noise. Only what a moving d adds is staleness.
    noise, *_ = (score.disturbance_error or 0.0 for score in renewal.values())
    behind = [name for name, times in in_d.items() if times > _STALE]
    stale = [name for name in behind if (renewal[name].disturbance_error or 0.0) > _STALE * noise]
    worst = max(stale or in_d, key=in_d.__getitem__)
    verdict = "has a stale d" if stale else "has a noisy d" if behind else "keeps up with d here"
    sentence = (
        f'"renewal" {verdict}: on {worst} its error in d is {_format_ratio(in_d[worst])} times '
        f'that of "{other}"'
    )
    own, others = renewal[worst].burst_error, fresh[worst].burst_error
    if own is not None and others is not None:
        sentence += (
            f", and its state error in bursts {_format_ratio(error_ratio(own, others))} times"
        )
    return f"{sentence}."


def _describe_hold_last(scores: Mapping[str, Scores], certified: list[str]) -> str:
    times = [
        error_ratio(
            score.state_error, min(scores[method][name].state_error for method in certified)
        )
        for name, score in scores[HOLD_LAST].items()
    ]
    span = " to ".join(dict.fromkeys(map(_format_ratio, (min(times), max(times)))))
    return (
        f"Holding the last value has {span} times the error of the best certified method. "
        "Unlike theirs, its error also grows with how fast the input moves the plant."
    )


def _format_ratio(times: float) -> str:
    return f"{times:.2f}" if times < 10 else f"{times:.3g}"
