"""The sensors as devices: which outputs arrive together, how often, how late, and with what gaps.

Times here are in samples of the plant. A sensor's n-th sample is *taken* at the plant's sample
nearest to n `period` plus its jitter, and reaches the observer an *age* later. The *gap* is the
time from taking one sample that is used to taking the next.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.errors import InputError
from swobs.designer.model.losses import gilbert_parameters, least_mean_burst, loss_groups
from swobs.designer.model.plant import Plant, require_distinct
from swobs.designer.spec.schema import LossSpec, SensorSpec, Spec
from swobs.designer.spec.shapes import per_entry
from swobs.designer.spec.validation import suggestion
from swobs.designer.wording import join_words, quote_names

MAX_SENSORS = 8
MAX_DELAY = 4096
MAX_SILENCE = 10**7
"""Both in samples."""
_SLACK = 1e-6
"""In samples. 0.07 / 0.01 is a little above 7."""
_LIKELY = 1e-9
"""By default, the outage is a run of losses that starts with this chance at a sample."""
_PATIENCE = 3


@dataclass(frozen=True)
class Sensor:
    """One device. Its losses are a two-state Markov chain over its own samples, as in `losses`."""

    name: str
    channels: tuple[int, ...]
    """Its outputs, in ascending order."""
    period: float = 1.0
    jitter: float = 0.0
    ages: tuple[int, int] = (0, 0)
    """The least and the most. If they differ, each sample comes with its own."""
    loss: float = 0.0
    correlation: float = 0.0
    """Between the loss of one of its samples and that of the next."""
    longest_gap: float = 1
    """The longest that is covered: a whole number, or inf."""
    gate: float | None = None
    patience: int = _PATIENCE
    """How many of its samples in a row the gate may reject, if they agree with each other."""
    phase: int | None = None
    """When its first sample is taken, if a schedule says so."""

    @property
    def takes_age(self) -> bool:
        """Whether its delay varies."""
        return self.ages[0] < self.ages[1]

    @property
    def age_name(self) -> str:
        """The name of the Program's input, and of a log's column, that gives a sample's age."""
        return f"{self.name}_age"

    @property
    def mask(self) -> int:
        """Its bits of `lost`."""
        return sum(1 << channel for channel in self.channels)

    @property
    def shortest_gap(self) -> int:
        """The least time between two samples."""
        return max(math.floor(self.period - 2 * self.jitter + _SLACK), 1)

    def gap_after(self, lost: int) -> int:
        """Return the longest gap that so many losses in a row can leave."""
        return math.ceil((lost + 1) * self.period + 2 * self.jitter - _SLACK)

    def losses_within(self, gap: int) -> int:
        """Return the most losses in a row that cannot leave a gap longer than this."""
        return bisect_right(range(gap + 1), gap, key=self.gap_after) - 1

    @property
    def repeat_chance(self) -> float:
        """The chance that a sample is lost, given that the one before was."""
        return self.loss + self.correlation * (1 - self.loss)

    def likely_run(self, chance: float) -> int:
        """Return the least number of losses in a row that is exceeded with at most this chance."""
        if self.loss <= chance:
            return 0
        if self.repeat_chance <= 0:
            return 1
        return math.ceil(math.log(chance / self.loss) / math.log(self.repeat_chance))


def resolve_sensors(spec: Spec, plant: Plant) -> tuple[Sensor, ...]:
    """Return the spec's [[sensor]] tables or its schedule, then one for the outputs left over.

    An output that a schedule never samples belongs to no sensor.
    """
    if spec.sensor is None:
        sensors = _scheduled(spec.loss, plant)
    elif spec.loss != LossSpec(trace=spec.loss.trace):
        raise InputError(
            "[[sensor]] takes the place of [loss], and the spec has both. Give each sensor its own "
            "period, loss and outage, and remove [loss]."
        )
    else:
        sensors = _declared(spec.sensor, plant)
    if len(sensors) > MAX_SENSORS:
        raise InputError(
            f"The spec has {len(sensors)} sensors, and the limit is {MAX_SENSORS}. Put outputs "
            "that arrive together in one [[sensor]]."
        )
    return tuple(sensors)


def _declared(tables: list[SensorSpec], plant: Plant) -> list[Sensor]:
    owners: dict[str, str] = {}
    for number, table in enumerate(tables):
        if table.name in (other.name for other in tables[:number]):
            raise InputError(f'Two [[sensor]] tables have the name "{table.name}". Rename one.')
        for output in table.outputs:
            if output not in plant.outputs:
                raise InputError(
                    f'The sensor "{table.name}" lists "{output}", which is not an output. '
                    f"{suggestion(output, plant.outputs)}"
                )
            if output in owners:
                raise InputError(
                    f'The output "{output}" is listed under the sensor "{owners[output]}", and '
                    f'again under "{table.name}". List it once. If two devices measure it, give '
                    "each an output of its own: repeat its row of plant.C."
                )
            owners[output] = table.name
    sensors = [_sensor(table, plant) for table in tables]
    titles = [sensor.age_name for sensor in sensors if sensor.takes_age]
    require_distinct("a log", [*plant.inputs, *plant.outputs, *titles])
    if rest := tuple(i for i, name in enumerate(plant.outputs) if name not in owners):
        name = _name_for(rest, plant)
        while name in owners.values():
            name += "_"
        sensors.append(Sensor(name, rest))
    return sensors


def _sensor(given: SensorSpec, plant: Plant) -> Sensor:
    dt, subject = plant.dt, f'The sensor "{given.name}" has'
    period, jitter = (given.period or dt) / dt, (given.jitter or 0.0) / dt
    if period < 1 - _SLACK:
        raise InputError(
            f"{subject} period = {given.period:g} s, which is less than plant.dt = {dt:g} s: a "
            "step takes at most one sample of it. Lower plant.dt, or leave period out and pass the "
            "mean of its samples at each step. If you gave a rate in Hz, give 1 over it."
        )
    if period > MAX_SILENCE / 100:
        raise InputError(
            f"{subject} period = {given.period:g} s, which is more than {MAX_SILENCE // 100:,} "
            "times plant.dt. Check that both are in seconds."
        )
    if jitter > period / 2 + _SLACK:
        raise InputError(
            f"{subject} jitter = {given.jitter:g} s, which is more than half its period, so its "
            "samples would be taken out of turn. If they are taken on time and arrive "
            "irregularly, give delay = [least, most] instead."
        )
    period = float(round(period)) if abs(period - round(period)) < _SLACK else period
    channels = tuple(sorted(map(plant.outputs.index, given.outputs)))
    loss, patience = given.loss or 0.0, _patience(given, period * dt)
    chain = Sensor(given.name, channels, period, jitter, loss=loss, correlation=_correlation(given))
    longest = _longest_gap(given, chain, patience, dt)
    return replace(
        chain, ages=_ages(given, dt), longest_gap=longest, gate=given.gate, patience=patience
    )


def _ages(given: SensorSpec, dt: float) -> tuple[int, int]:
    ends = given.delay if isinstance(given.delay, list) else [given.delay or 0.0] * 2
    least, most = ends[0] / dt, ends[1] / dt
    if least > most:
        raise InputError(
            f'The sensor "{given.name}" has delay = {ends}. Give [least, most], in that order.'
        )
    if most > MAX_DELAY:
        raise InputError(
            f'The sensor "{given.name}" has a delay of {most:,.0f} samples, and the limit is '
            f"{MAX_DELAY:,}. Check that delay is in seconds, or raise plant.dt."
        )
    if least == most:
        return round(least), round(least)
    return math.floor(least + _SLACK), max(math.ceil(most - _SLACK), math.floor(least + _SLACK) + 1)


def _correlation(given: SensorSpec) -> float:
    if not given.mean_burst:
        return 0.0
    subject = f'The sensor "{given.name}" has mean_burst = {given.mean_burst:g}'
    if not given.loss:
        raise InputError(f"{subject} but no loss. Add the share of its samples that is lost.")
    least = float(least_mean_burst(np.array(given.loss)))
    if given.mean_burst < least * (1 - 1e-12):
        raise InputError(
            f"{subject}, but with loss = {given.loss:g} a run of losses lasts at least "
            f"{math.ceil(least * 100 - 1e-10) / 100:g} of its samples on average. Raise "
            "mean_burst, or lower loss."
        )
    return 1 - 1 / (given.mean_burst * (1 - given.loss))


def _patience(given: SensorSpec, seconds: float) -> int:
    if given.restart_after is None:
        return _PATIENCE
    if given.gate is None:
        raise InputError(
            f'The sensor "{given.name}" has restart_after but no gate, so nothing is ever '
            "rejected. Add gate, or remove restart_after."
        )
    return math.ceil(min(max(given.restart_after / seconds - _SLACK, 1), MAX_SILENCE))


def _longest_gap(given: SensorSpec, sensor: Sensor, patience: int, dt: float) -> float:
    """Return the gap that the outage leaves, between the samples before it and after it."""
    if given.outage is None:
        lost = sensor.likely_run(_LIKELY) + (patience if given.gate else 0)
        return min(sensor.gap_after(lost), MAX_SILENCE)
    if given.outage == "inf":
        return math.inf
    if given.outage / dt > MAX_SILENCE:
        raise InputError(
            f'The sensor "{given.name}" has an outage of {given.outage / dt:,.0f} samples, and '
            f"the limit is {MAX_SILENCE:,}. Shorten it, or set outage = inf."
        )
    silent = math.ceil(given.outage / dt - _SLACK)
    return silent + sensor.gap_after(1) if silent else sensor.gap_after(0)


def _scheduled(given: LossSpec, plant: Plant) -> list[Sensor]:
    """Return a sensor per group of loss.periods. Outputs that are always due together share one."""
    names, count = plant.outputs, len(plant.outputs)
    if given.offsets == "best" or given.max_burst == "max":
        raise InputError(
            "With loss.periods and this method, loss.offsets and loss.max_burst need numbers: "
            '"best" is for the method "multirate", and "max" for specs with no schedule.'
        )
    periods = per_entry("loss.periods", given.periods or [1], count, "output")
    offsets = per_entry("loss.offsets", given.offsets or [0], count, "output")
    groups = loss_groups(given, names)
    rates, correlations = gilbert_parameters(given, groups, names)
    chains = dict(zip(groups, zip(rates.tolist(), correlations.tolist(), strict=True), strict=True))
    members: dict[tuple[object, ...], list[int]] = {}
    for channel in np.flatnonzero(periods).tolist():
        group = next((each for each in groups if channel in each), ())
        if group and len({(periods[i], offsets[i]) for i in group}) > 1:
            raise InputError(
                f"loss.groups says that {quote_names(names[i] for i in group)} arrive together, "
                "but their periods or offsets differ. Give them the same, or part them."
            )
        can_be_lost = group and (chains[group][0] or given.max_burst)
        key = (periods[channel], offsets[channel] % periods[channel], group if can_be_lost else ())
        members.setdefault(key, []).append(channel)
    if not members:
        raise InputError("loss.periods is 0 for every output, so none is ever sampled. Raise one.")
    if periods.max() > MAX_SILENCE / 100:
        raise InputError(f"loss.periods may be at most {MAX_SILENCE // 100:,}. Raise plant.dt.")
    sensors = []
    for channels in map(tuple, members.values()):
        period = int(periods[channels[0]])
        loss, correlation = chains.get(channels, (0.0, 0.0))
        sensor = Sensor(
            _name_for(channels, plant), channels, period, loss=loss, correlation=correlation
        )
        lost = sensor.likely_run(_LIKELY)
        if given.max_burst is not None and channels in chains:
            lost = given.max_burst
        longest, phase = min(sensor.gap_after(lost), MAX_SILENCE), int(offsets[channels[0]])
        sensors.append(replace(sensor, longest_gap=longest, phase=phase % period))
    return sensors


def _name_for(channels: tuple[int, ...], plant: Plant) -> str:
    return join_words([plant.outputs[i] for i in channels])
