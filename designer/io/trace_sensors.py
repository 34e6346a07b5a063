"""A trace whose bursts are too long for [loss]: describe its link by [[sensor]] tables instead.

The certificate of [loss] has a node for each sample of a burst, so it ends at a few hundred. That
of [[sensor]] does not grow with the outage.
"""

import json
import math
from typing import Any

import numpy as np

from swobs.designer.arrays import Indices
from swobs.designer.io.trace_fit import run_lengths
from swobs.designer.io.traces import LossTrace
from swobs.designer.methods import dropout, sensors
from swobs.designer.model.losses import least_mean_burst, loss_groups
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import MAX_SENSORS
from swobs.designer.spec.schema import FittedTrace, LossSpec, SensorSpec, Spec
from swobs.designer.wording import join_words

_ALWAYS_PRACTICAL = 10
"""A plant that cannot afford a burst of this length is too large for other reasons."""
_LONGEST_TYPICAL = 20
"""Times the median run of losses. In a Gilbert chain, one run in a million is longer."""
_MOST_GROWTH = 1e4
"""The factor by which a mode may grow in an outage. Beyond it no linear model is of use."""


def cover_long_bursts(given: Spec, fitted: Spec, trace: LossTrace, plant: Plant) -> Spec:
    """Return `fitted` or, if the burst that was fitted is beyond its method, the nearest spec.

    That has [[sensor]] tables where the user's own keys allow. Else it seeks the longest burst.
    """
    burst, record = fitted.loss.max_burst, fitted.loss.trace
    assert isinstance(record, FittedTrace)
    if given.loss.max_burst is not None or not isinstance(burst, int) or burst <= _ALWAYS_PRACTICAL:
        return fitted
    limit = _longest_burst(fitted, plant)
    if limit is None or burst <= limit:
        return fitted
    tables = _sensor_tables(given.loss, fitted.loss, trace, plant)
    beyond = (
        f'The {record.samples} samples of "{given.loss.trace}" hold a burst of {burst}, and [loss] '
        f"covers at most {limit} for this plant."
    )
    listed = [f"[[sensor]] {_inline(table)}" for table in tables]
    if obstacle := _obstacle(given, tables, burst, plant):
        notes = [*record.notes, f'{beyond} So loss.max_burst is "max" instead. {obstacle}', *listed]
        record = record.model_copy(update={"notes": notes})
        loss = fitted.loss.model_copy(update={"max_burst": "max", "trace": record})
        return fitted.model_copy(update={"loss": loss})
    notes = [f"{beyond} So these tables were fitted to it, to take the place of [loss]:", *listed]
    record = record.model_copy(
        update={
            "notes": [*notes, *record.notes[1:]],
            "replaced": fitted.loss.model_dump(exclude={"trace"}, exclude_none=True),
        }
    )
    return fitted.model_copy(update={"loss": LossSpec(trace=record), "sensor": tables})


def with_shorter_bursts(spec: Spec) -> Spec | None:
    """Return a spec whose tables were fitted to a trace with [loss] again, for want of a design."""
    record = spec.loss.trace
    if not isinstance(record, FittedTrace) or record.replaced is None:
        return None
    remark = 'No observer could be certified for those tables, so loss.max_burst is "max" instead.'
    again = record.model_copy(update={"notes": [*record.notes, remark], "replaced": None})
    loss = LossSpec.model_validate(record.replaced | {"max_burst": "max", "trace": again})
    return spec.model_copy(update={"loss": loss, "sensor": None})


def _longest_burst(spec: Spec, plant: Plant) -> int | None:
    """Return the limit of the spec's method, or None if its bursts are not what limits it."""
    from swobs.designer.methods.dropout.limits import max_practical_burst  # slow to import
    from swobs.designer.methods.task import loss_task

    method = spec.observer.method
    if method == "auto" and not dropout.SCOPE.ignored_keys(spec):
        method = "do" if plant.disturbances else "luenberger"
    if method not in dropout.SCOPE.names:
        return None
    limit = max_practical_burst(loss_task(spec, method))
    return limit if limit >= 0 else None


def _obstacle(given: Spec, tables: list[SensorSpec], burst: int, plant: Plant) -> str | None:
    """Return why the tables cannot simply take the place of [loss], and introduce them."""
    if keys := list(sensors.SCOPE.ignored_keys(given).values()):
        return (
            f"To cover it, remove {join_words(keys)}. These tables then take the place of [loss]:"
        )
    if len(tables) + bool(given.loss.reliable) > MAX_SENSORS:
        return (
            f"To cover it, list channels under loss.groups until at most {MAX_SENSORS} of these "
            "tables are left, which then take the place of [loss]:"
        )
    growth = burst * math.log(max(np.abs(np.linalg.eigvals(plant.A)).max(), 1))
    if growth > math.log(_MOST_GROWTH):
        return (
            "In such a burst the plant's unstable mode grows by about "
            f"1e{growth / math.log(10):.0f}. To try to cover it all the same, put these tables in "
            "the place of [loss]:"
        )
    return None


def _sensor_tables(
    given: LossSpec, fitted: LossSpec, trace: LossTrace, plant: Plant
) -> list[SensorSpec]:
    """Return a sensor for each group, whose outage is the longest that the trace shows."""
    assert fitted.rate is not None
    assert fitted.mean_burst is not None
    tables = []
    for group in loss_groups(fitted, plant.outputs):
        lost = np.asarray(trace.lost[:, group].any(axis=1))
        names = [plant.outputs[i] for i in group]
        rate, burst = (each[group[0] % len(each)] for each in (fitted.rate, fitted.mean_burst))
        keys: dict[str, Any] = {"loss": rate, "mean_burst": burst} if rate else {}
        if given.rate is None and given.mean_burst is None and np.sum(~lost) > 1:
            keys = _typical_keys(np.diff(np.flatnonzero(~lost)), plant.dt)
        if lost.any():
            keys["outage"] = _seconds(int(run_lengths(lost).max()), plant.dt)
        tables.append(SensorSpec(name=join_words(names), outputs=names, **keys))
    return tables


def _typical_keys(gaps: Indices, dt: float) -> dict[str, float]:
    """Return the period, jitter and losses that the gaps between a sensor's samples show."""
    keys, periods = {}, gaps
    if gaps.min() > 1:
        periods = np.maximum(np.rint(gaps / gaps[gaps < 2 * gaps.min()].mean()), 1).astype(int)
        single = gaps[periods == periods.min()] / periods.min()
        keys["period"] = _seconds(single.mean(), dt)
        if spread := np.abs(single - single.mean()).max():
            keys["jitter"] = _seconds(min(math.ceil(spread) / 2, single.mean() / 2.001), dt)
    if len(runs := _without_outages(periods[periods > 1] - 1)):
        keys["loss"] = float(f"{runs.sum() / (runs.sum() + len(gaps) + 1):.4g}")
        least = float(least_mean_burst(np.array(keys["loss"])))
        keys["mean_burst"] = math.ceil(1000 * max(runs.mean(), least)) / 1000
    return keys


def _without_outages(runs: Indices) -> Indices:
    """Return the runs of losses, less those far too long to be of one chain with the others."""
    return runs[runs <= _LONGEST_TYPICAL * np.median(runs)] if len(runs) > 1 else runs[:0]


def _seconds(samples: float, dt: float) -> float:
    return float(f"{samples * dt:.10g}")


def _inline(table: SensorSpec) -> str:
    keys = table.model_dump(exclude_none=True)
    return ", ".join(f"{key} = {json.dumps(keys[key], ensure_ascii=False)}" for key in keys)
