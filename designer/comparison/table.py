"""Every method side by side, with the Kalman filter and hold-last-value."""

from collections.abc import Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from swobs.designer.arrays import Array
from swobs.designer.comparison.candidates import Candidates, cause_of, with_methods
from swobs.designer.comparison.choice import choose
from swobs.designer.comparison.estimators import (
    HOLD_LAST,
    KALMAN,
    Estimator,
    designed_observer,
    hold_last_value,
    kalman_filter,
)
from swobs.designer.comparison.findings import findings
from swobs.designer.comparison.kalman import steady_gain
from swobs.designer.comparison.results import Comparison, MethodResult
from swobs.designer.comparison.scenarios import scenarios_for
from swobs.designer.comparison.scores import Scores, measured_errors, scored
from swobs.designer.design import Design
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.table import table_bytes
from swobs.designer.dropout.task import Task, task_of, with_changes
from swobs.designer.errors import DesignError
from swobs.designer.progress import Progress
from swobs.designer.renewal.observer import RenewalDesign
from swobs.designer.spec.schema import Spec

METHODS = ("do", "uio", "hybrid", "renewal", "luenberger")
_BASELINES = {
    KALMAN: "the time-varying Kalman filter on the spec's model and noise",
    HOLD_LAST: "that filter's steady gain for no losses, fed each lost channel's last value",
}


def compare(source: Spec | Design, steps: int, seed: int, progress: Progress) -> Comparison:
    """Return the comparison, or raise the most useful refusal if no method applies.

    A design stands for its own method, and its spec is designed with the others.
    """
    given = source.spec if isinstance(source, Design) else source
    spec = with_changes(given, observer={"method": "auto"})
    known = Candidates({source.method: source} if isinstance(source, Design) else {})
    with threadpool_limits(limits=1):
        candidates = with_methods(known, spec, METHODS, progress)
        try:
            choice = choose(spec, candidates, progress)
        except DesignError:
            if not candidates.designs:
                raise
            choice = None
        for design in candidates.designs.values():
            design.check()
        first = next(iter(candidates.designs.values()))
        task = task_of(first.spec, "do" if first.plant.disturbances else "luenberger")
        scenarios = scenarios_for(task)
        estimators = contenders(task, candidates.designs)
        errors = measured_errors(task, scenarios, estimators, steps, seed, progress)
    scores = {name: scored(own, errors[KALMAN]) for name, own in errors.items()}
    results = {method: _result(method, candidates, scores) for method in METHODS}
    results[KALMAN] = MethodResult(scores[KALMAN])
    results[HOLD_LAST] = (
        MethodResult(refusal="The Kalman filter has no steady gain for this model.")
        if (gain := steady_gain(task)) is None
        else MethodResult(scores[HOLD_LAST], table_bytes=_bytes_of(gain, spec))
    )
    certified = [method for method, result in results.items() if result.decay is not None]
    return Comparison(
        name=spec.name,
        steps=steps,
        seed=seed,
        scenarios={scenario.name: scenario.description for scenario in scenarios},
        baselines=dict(_BASELINES),
        methods=results,
        auto=choice.design.method if choice else None,
        findings=findings(scores, certified) + ([choice.reason] if choice else []),
    )


def contenders(task: Task, designs: Mapping[str, Design]) -> dict[str, Estimator]:
    """Return the designs and the baselines, by name."""
    estimators = {name: designed_observer(design) for name, design in designs.items()}
    estimators[KALMAN] = kalman_filter
    if (gain := steady_gain(task)) is not None:
        estimators[HOLD_LAST] = hold_last_value(gain)
    return estimators


def _result(method: str, candidates: Candidates, scores: dict[str, Scores]) -> MethodResult:
    if method in candidates.refusals:
        return MethodResult(refusal=cause_of(candidates.refusals[method]))
    design = candidates.designs[method]
    if isinstance(design, DropoutDesign):
        return MethodResult(
            scores[method], design.decay, design.losses.max_burst, table_bytes(design)
        )
    assert isinstance(design, RenewalDesign)
    size = _bytes_of(design.M, design.spec) + _bytes_of(design.L, design.spec)
    return MethodResult(scores[method], table_bytes=size)


def _bytes_of(gains: Array, spec: Spec) -> int:
    """Return the size of the columns that are in use."""
    return int(gains.any(axis=-2).sum() * gains.shape[-2] * np.dtype(spec.type).itemsize)
