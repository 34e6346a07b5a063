"""The spec's [scenario], checked and in samples: what a simulation scripts and does not draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.model.losses import (
    gilbert_parameters,
    gilbert_sampler,
    least_mean_burst,
    loss_groups,
)
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import Sensor, resolve_sensors
from swobs.designer.spec.schema import JumpSpec, LossSpec, OutageSpec, Rows, ScenarioSpec, Spec
from swobs.designer.spec.shapes import per_entry, shaped_matrix
from swobs.designer.spec.validation import suggestion

_LossSource = Callable[[np.random.Generator, int], Flags]
"""Draws per sample and channel whether it is lost, for the next so many samples."""
WILD_SIZE = 100.0
"""The default size of a wild value, in standard deviations of its sensor's noise."""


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
class Faults:
    """What goes wrong with the values of samples that do arrive."""

    wild_rate: Array
    """Per channel, the share of its samples that are wild."""
    wild_size: Array
    """Per channel, in its units. A wild value is off by 0.5 to 1.5 times this, either way."""
    jumps: tuple[tuple[float, float, Array], ...] = ()
    """The first sample of each, the sample after its last, and what it adds to each channel."""

    def draw(self, random: np.random.Generator, taken: Indices) -> Array:
        """Return the error of each y, given the sample at which it was taken."""
        shape = len(taken), len(self.wild_rate)
        size = random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape) * self.wild_size
        errors = np.where(random.random(shape) < self.wild_rate, size, 0.0)
        for first, end, offset in self.jumps:
            errors += ((first <= taken) & (taken < end)) * offset
        return errors


@dataclass(frozen=True, eq=False)
class Scenario:
    """The scripted parts of a simulation. Whatever is None stays as is typical of the design."""

    x0: Array | None = None
    d0: Array | None = None
    """Added to a d that is drawn."""
    input: Staircase | None = None
    """Less `u_offset`."""
    disturbance: Staircase | None = None
    traffic: Callable[[], _LossSource] | None = None
    """Returns a fresh source of random losses, to take the place of the typical ones."""
    chains: tuple[Array, Array] | None = None
    """The same for `Sensor`s: per channel, the share that is lost and the correlation."""
    outages: tuple[Outage, ...] = ()
    faults: Faults | None = None

    def with_losses(self, sensor: Sensor) -> Sensor:
        """Return a sensor with the scenario's losses in place of its own."""
        if self.chains is None:
            return sensor
        loss, correlation = (float(values[sensor.channels[0]]) for values in self.chains)
        return replace(sensor, loss=loss, correlation=correlation)


TYPICAL = Scenario()


def parse_scenario(spec: Spec, plant: Plant) -> Scenario:
    """Return the spec's scenario, in samples."""
    given, at_rest = spec.scenario or ScenarioSpec(), np.zeros(len(plant.disturbances))
    sensors = resolve_sensors(spec, plant) if spec.sensor else ()
    if sensors:
        chains, traffic = _sensor_chains(given, spec, sensors, plant.outputs), None
    else:
        chains, traffic = _losses(given, spec.loss, plant.outputs)
    return Scenario(
        x0=None if given.x0 is None else _initial_state(given.x0, spec, len(plant.states)),
        input=_staircase("input", given.input, plant.u_offset, plant.dt),
        disturbance=_staircase("disturbance", given.disturbance, at_rest, plant.dt),
        traffic=traffic,
        chains=chains,
        outages=tuple(_outage(outage, plant, sensors) for outage in given.outages or ()),
        faults=_faults(given, spec, plant),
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


def _span(key: str, start: float, end: float, dt: float) -> tuple[float, float]:
    """Return the first sample from `start` on, and the first from `end` on."""
    first, after = (float(_first_sample_at(time, dt)) for time in (start, end))
    if after <= first:
        raise InputError(
            f"scenario.{key}: there is no sample from {start} s to before {end} s. "
            f"Samples are {dt} s apart, so give a later end."
        )
    return first, after


def _outage(given: OutageSpec, plant: Plant, sensors: Sequence[Sensor]) -> Outage:
    first, end = _span("outages", given.start, given.end, plant.dt)
    known = {sensor.name: sensor.channels for sensor in sensors}
    known |= {name: (channel,) for channel, name in enumerate(plant.outputs)}
    channels = np.zeros(len(plant.outputs), dtype=bool)
    for name in given.outputs or plant.outputs:
        if name not in known:
            raise InputError(
                f'scenario.outages: there is no output{" or sensor" * bool(sensors)} "{name}". '
                f"{suggestion(name, list(known))}"
            )
        channels[list(known[name])] = True
    return Outage(first, end, channels)


def _faults(given: ScenarioSpec, spec: Spec, plant: Plant) -> Faults | None:
    if given.wild_size and not given.wild_rate:
        raise InputError(
            "scenario.wild_size has no effect without scenario.wild_rate. Add the share of "
            "samples that are wild."
        )
    if not given.wild_rate and not given.jumps:
        return None
    count = len(plant.outputs)
    rate = per_entry("scenario.wild_rate", given.wild_rate or [0.0], count, "output")
    size = per_entry("scenario.wild_size", given.wild_size or [WILD_SIZE], count, "output")
    size = size * resolve_noise(spec.noise, plant).sensor
    return Faults(rate, size, tuple(_jump(jump, plant) for jump in given.jumps or ()))


def _jump(given: JumpSpec, plant: Plant) -> tuple[float, float, Array]:
    if given.output not in plant.outputs:
        raise InputError(
            f'scenario.jumps: there is no output "{given.output}". '
            f"{suggestion(given.output, plant.outputs)}"
        )
    first, end = _span("jumps", given.start, np.inf if given.end is None else given.end, plant.dt)
    return first, end, given.size * np.array([name == given.output for name in plant.outputs])


def _sensor_chains(
    given: ScenarioSpec, spec: Spec, sensors: Sequence[Sensor], channels: tuple[str, ...]
) -> tuple[Array, Array] | None:
    """Return `Scenario.chains` for [[sensor]] tables. An output in none is still never lost."""
    if given.loss_rate is None and given.mean_burst is None:
        return None
    rates, correlations = np.zeros((2, len(channels)))
    for table, sensor in zip(spec.sensor or (), sensors, strict=False):
        subject, own = f'the sensor "{sensor.name}"', list(sensor.channels)
        values = {"loss_rate": sensor.loss, "mean_burst": table.mean_burst or 0.0}
        for key in values:
            if (entries := getattr(given, key)) is not None:
                each = per_entry(f"scenario.{key}", entries, len(channels), "output")[own]
                if np.ptp(each):
                    raise InputError(
                        f"scenario.{key} differs between the outputs of {subject}, which are lost "
                        "together. Give them the same value."
                    )
                values[key] = float(each[0])
        rate, burst = values.values()
        if burst and burst < (least := float(least_mean_burst(np.array(rate)))) * (1 - 1e-12):
            raise InputError(
                f"With the losses of [scenario], {subject} loses {rate:g} of its samples, so a "
                f"run of losses lasts more than {burst:g} of them on average. Raise "
                f"scenario.mean_burst to {np.ceil(least * 100 - 1e-10) / 100:g}, or lower the rate."
            )
        rates[own], correlations[own] = rate, 1 - 1 / (burst * (1 - rate)) if burst and rate else 0
    return rates, correlations


def _losses(
    given: ScenarioSpec, typical: LossSpec, channels: tuple[str, ...]
) -> tuple[tuple[Array, Array] | None, Callable[[], _LossSource] | None]:
    """Return `Scenario.chains` and `traffic`, if the scenario gives a rate or a burst."""
    keys = {"rate": given.loss_rate, "mean_burst": given.mean_burst}
    changes = {key: value for key, value in keys.items() if value is not None}
    if not changes:
        return None, None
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

    return (rates @ members, correlations @ members), source
