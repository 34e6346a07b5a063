"""The spec's [scenario], checked and in samples: what a simulation scripts and does not draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.model.losses import gilbert_parameters, gilbert_sampler, loss_groups
from swobs.designer.model.plant import Plant
from swobs.designer.spec.schema import LossSpec, OutageSpec, Rows, ScenarioSpec, Spec
from swobs.designer.spec.shapes import per_entry, shaped_matrix
from swobs.designer.spec.validation import suggestion

_LossSource = Callable[[np.random.Generator, int], Flags]
"""Draws per sample and channel whether it is lost, for the next so many samples."""


@dataclass(frozen=True, eq=False)
class Staircase:
    """A signal that is `levels[0]` at first, and `levels[i + 1]` from sample `starts[i]` on."""

    starts: Array
    levels: Array

    def at(self, k: Indices) -> Array:
        """Return the signal at these samples."""
        return self.levels[np.searchsorted(self.starts, k, "right")]


@dataclass(frozen=True, eq=False)
class Outage:
    """The loss of some channels from sample `first` to before sample `end`."""

    first: float
    end: float
    channels: Flags

    def at(self, k: Indices) -> Flags:
        """Return per sample and channel whether the outage covers it."""
        return ((self.first <= k) & (k < self.end))[:, None] & self.channels


@dataclass(frozen=True, eq=False)
class Scenario:
    """The scripted parts of a simulation. Whatever is None stays as is typical of the design."""

    x0: Array | None = None
    input: Staircase | None = None
    """Less `u_offset`."""
    disturbance: Staircase | None = None
    traffic: Callable[[], _LossSource] | None = None
    """Returns a fresh source of random losses, to take the place of the typical ones."""
    outages: tuple[Outage, ...] = ()


TYPICAL = Scenario()


def parse_scenario(spec: Spec, plant: Plant) -> Scenario:
    """Return the spec's scenario, in samples."""
    given, at_rest = spec.scenario or ScenarioSpec(), np.zeros(len(plant.disturbances))
    return Scenario(
        x0=None if given.x0 is None else _initial_state(given.x0, spec, len(plant.states)),
        input=_staircase("input", given.input, plant.u_offset, plant.dt),
        disturbance=_staircase("disturbance", given.disturbance, at_rest, plant.dt),
        traffic=_traffic(given, spec.loss, plant.outputs),
        outages=tuple(_outage(outage, plant) for outage in given.outages or ()),
    )


def _first_sample_at(seconds: Array | float, dt: float) -> Array:
    """Return the first sample at or after each time. 0.07 / 0.01 is a little above 7."""
    with np.errstate(over="ignore"):
        return np.asarray(np.ceil(np.divide(seconds, dt) - 1e-6))


def _initial_state(given: list[float], spec: Spec, size: int) -> Array:
    x0 = per_entry("scenario.x0", given, size, "state")
    if spec.bounds and spec.bounds.x0_low and spec.bounds.x0_high:
        low = per_entry("bounds.x0_low", spec.bounds.x0_low, size, "state")
        high = per_entry("bounds.x0_high", spec.bounds.x0_high, size, "state")
        if ((x0 < low) | (x0 > high)).any():
            raise InputError(
                "scenario.x0 is outside the box from bounds.x0_low to bounds.x0_high, so the "
                "observer's bounds would not hold. Move it, or widen the box."
            )
    return x0


def _staircase(what: str, given: Rows | None, rest: Array, dt: float) -> Staircase | None:
    if given is None:
        return None
    key = f"scenario.{what}"
    if not len(rest):
        raise InputError(f"The plant has no {what}s, so {key} would have no effect. Remove it.")
    if any(len(row) != 1 + len(rest) for row in given):
        raise InputError(
            f"Each row of {key} needs {1 + len(rest)} numbers: a time in seconds, and then one "
            f"value per {what}."
        )
    rows = shaped_matrix(key, given, (None, "time"), (1 + len(rest), what))
    starts = _first_sample_at(rows[:, 0], dt)
    if (rows[:, 0] < 0).any() or (starts[1:] <= starts[:-1]).any():
        raise InputError(
            f"The times in {key} must be 0 or more, and each must fall on a later sample than the "
            f"one before. Samples are {dt} s apart."
        )
    return Staircase(starts, np.vstack([rest, rows[:, 1:]]) - rest)


def _outage(given: OutageSpec, plant: Plant) -> Outage:
    first, end = (float(_first_sample_at(time, plant.dt)) for time in (given.start, given.end))
    if end <= first:
        raise InputError(
            f"scenario.outages: there is no sample from {given.start} s to before {given.end} s. "
            f"Samples are {plant.dt} s apart, so give a later end."
        )
    names = given.outputs or plant.outputs
    for name in names:
        if name not in plant.outputs:
            raise InputError(
                f'scenario.outages: there is no output "{name}". {suggestion(name, plant.outputs)}'
            )
    return Outage(first, end, np.array([name in names for name in plant.outputs]))


def _traffic(
    given: ScenarioSpec, typical: LossSpec, channels: tuple[str, ...]
) -> Callable[[], _LossSource] | None:
    """Return a maker of Markov losses with the scenario's rate and burst, if it gives either."""
    keys = {"rate": given.loss_rate, "mean_burst": given.mean_burst}
    changes = {key: value for key, value in keys.items() if value is not None}
    if not changes:
        return None
    loss = typical.model_copy(update=changes)
    groups = loss_groups(loss, channels)
    try:
        rates, correlations = gilbert_parameters(loss, groups, channels)
    except InputError as error:
        raise InputError(f"With the losses of [scenario] in place of [loss]: {error}") from None
    members = np.zeros((len(groups), len(channels)), dtype=bool)
    for row, group in zip(members, groups, strict=True):
        row[list(group)] = True

    def source() -> _LossSource:
        draw = gilbert_sampler(rates, correlations)
        return lambda random, rows: draw(random, rows) @ members

    return source
