"""What a design with gains by age tells its reader: the guarantee, its table, and the gains."""

import math
from collections.abc import Iterator, Sequence

from swobs.designer.guarantee import GuaranteeTable, figure_row, format_figure, kalman_row
from swobs.designer.listing import NamedGain
from swobs.designer.methods.sensors.claims import Claims, OutageClaims, Setback
from swobs.designer.methods.sensors.table import STEADY, SensorTable
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import Sensor
from swobs.designer.wording import join_words, quote_names

DESCRIPTION = (
    "An observer with gains by age. Each sensor has a table of gains, by the time since its last "
    "sample, by its start-up or recovery, and by which other sensors are silent. The gains of "
    "normal traffic follow; the design file holds them all."
)
EQUATIONS = ("estimate = prediction + K (y - predicted y), for one sensor after another",)
WRAP_SENTENCE = (
    "For a signal that wraps, this holds up to whole periods, and while each true innovation stays "
    "within half a period. After a run of wrong samples, even with a gate, a speed can settle at "
    "an alias that turns by whole periods between samples. No flag tells: check it against its "
    "limits."
)


def guarantee(
    claims: Claims,
    sensors: Sequence[Sensor],
    tables: Sequence[SensorTable],
    dt: float,
) -> list[str]:
    """Return what is certified. The first sentence says which traffic is normal."""
    normal = "; ".join(_normal_traffic(*pair, dt) for pair in zip(sensors, tables, strict=True))
    sentences = [
        f"Worst case: the error dies out in normal traffic, in any order and phase: {normal}.",
        f"In the long run it shrinks by the factor {claims.decay} per sample or faster.",
    ]
    outages = [pair for pair in zip(sensors, claims.outages, strict=True) if pair[1]]
    sentences += [_outage(sensor, own, len(sensors) > 1, dt) for sensor, own in outages if own]
    if outages:
        sentences.append(
            "The error still dies out if, on average, each outage is followed by more "
            "normal traffic than it takes to recover. The status does not check that."
        )
    sentences += [
        "A silence beyond these limits, a sample that comes too soon, part of a sensor's outputs "
        "and an age out of range are flagged in the status. The guarantee then begins again once "
        "all sensors have recovered. A sample that is no newer than the last is flagged and "
        "unused.",
        "The guarantee begins once the start-up is over, from the error reached. If no outage "
        f"intervenes, that is {_start_up(sensors, tables, dt)}.",
        *_late_sensors(sensors, tables, dt),
    ]
    if gated := [each.name for each in sensors if each.gate]:
        sentences.append(
            f"A sample that the gate of {quote_names(gated)} rejects counts as lost. A restart, "
            "which the status flags, is not covered: it trusts a sensor that the gate had "
            "rejected, so a sensor that is wrong for that long is followed. The guarantee then "
            "begins again, as after init. No proof says that restarts come to an end."
        )
    return sentences


def decoupling_sentence(sensors: Sequence[Sensor]) -> str:
    """Return the claim of "uio" and "hybrid", whose first sensor decouples."""
    claim = (
        f'When all sensors are steady and "{sensors[0].name}" arrives at two samples in a row, the '
        "disturbance between them adds nothing to the state's error but rounding, however it moves"
    )
    if not (late := [each.name for each in sensors if each.ages[1]]):
        return f"{claim}."
    return (
        f"{claim}, until a late sample is used. One of {quote_names(late)} still carries the "
        "disturbance of its delay into the error."
    )


def guarantee_table(
    claims: Claims, sensors: Sequence[Sensor], shown: Sequence[str]
) -> GuaranteeTable:
    """Return the table, with the typical error of the estimates that are `shown`."""
    rows = [
        figure_row("time to halve (s)", claims.halving),
        figure_row("overshoot (times)", claims.overshoot),
    ]
    legend = [
        "The first two rows are of an error in normal traffic, with each state's error over its "
        "typical one. Once halved, it stays so."
    ]
    for sensor, own in zip(sensors, claims.outages, strict=True):
        if own:
            rows.append(figure_row(f"{sensor.name} outage: growth (times)", own.alone.growth))
            rows.append(figure_row(f"{sensor.name} outage: recovery (s)", own.alone.recovery))
    if len(rows) > 2:
        legend.append(
            "An outage that is covered can grow that error so many times. The recovery is the time "
            "from its end until the error is no larger than before it."
        )
    rows += [figure_row(f"error in {row.name}", row) for row in claims.errors if row.name in shown]
    legend.append("A typical error is an RMS in normal traffic, in the signal's own units.")
    return GuaranteeTable([*rows, *kalman_row(claims.kalman_ratio)], legend)


def steady_gains(
    names: Sequence[str], plant: Plant, sensors: Sequence[Sensor], tables: Sequence[SensorTable]
) -> Iterator[NamedGain]:
    """Yield each sensor's gains while all are steady, by the time since its last sample."""
    for sensor, table in zip(sensors, tables, strict=True):
        outputs, low = [plant.outputs[i] for i in sensor.channels], table.hold + sensor.shortest_gap
        rows = table.rows[table.contexts[0], STEADY].tolist()
        for bucket, (high, row) in enumerate(zip(table.edges.tolist(), rows, strict=False)):
            if low <= high <= sensor.ages[1] + sensor.longest_gap:
                when = "after an outage" if bucket >= table.live else "in normal traffic"
                caption = f"The last sample was taken {_span(low, high, plant.dt)} ago"
                yield NamedGain(
                    f"{sensor.name}, {when}", "K", names, outputs, table.K[row], caption
                )
                low = high + 1


def _normal_traffic(sensor: Sensor, table: SensorTable, dt: float) -> str:
    longest = table.top - sensor.ages[1]
    gaps, burst = _span(sensor.shortest_gap, longest, dt), sensor.losses_within(longest)
    lost = f" (up to {burst:,} lost in a row)" if burst else ""
    late = f", and {_span(*sensor.ages, dt)} late" if sensor.ages[1] else ""
    return f'"{sensor.name}" taken {gaps} apart{lost}{late}'


def _late_sensors(
    sensors: Sequence[Sensor], tables: Sequence[SensorTable], dt: float
) -> Iterator[str]:
    """Yield what the bounds mean, where a late sensor keeps more of the past than the error."""
    pairs = list(zip(sensors, tables, strict=True))
    if following := [table.ages.stop for _, table in pairs if table.follows]:
        yield (
            "A late sample is compared with the corrections made since it was taken. So the "
            f"guarantee begins {_seconds(2 * max(following), dt)} later, and each bound is in "
            "terms of the largest error over that time before."
        )
    if names := [sensor.name for sensor, table in pairs if table.fast is not None]:
        yield (
            f"For {quote_names(names)}, the modes that fade within the delay run in open loop. "
            "What they held at init counts as noise, and dies out at least as fast as the error."
        )


def _outage(sensor: Sensor, claims: OutageClaims, has_others: bool, dt: float) -> str:
    if math.isinf(sensor.longest_gap):
        length = "of any length, through which the error goes on dying out,"
    else:
        length = f"with a gap of up to {_seconds(sensor.longest_gap, dt)}"
    sentence = f'An outage of "{sensor.name}" {length} {_cost(claims.alone)}.'
    if _cost(claims.overlapping) == _cost(claims.alone):
        return sentence
    others = "other outages or their recovery" if has_others else "the recovery from the last"
    return f"{sentence} If it overlaps with {others}, it {_cost(claims.overlapping)}."


def _cost(setback: Setback) -> str:
    growth, seconds = setback.growth.proved, format_figure(setback.recovery.proved or 0.0)
    factor = "a finite factor" if growth is None else f"at most {format_figure(growth)}"
    return f"multiplies the bound by {factor}, which {seconds} s of normal traffic undo"


def _start_up(sensors: Sequence[Sensor], tables: Sequence[SensorTable], dt: float) -> str:
    counts = []
    for table in tables:
        stage, count = table.first, 0
        while stage != STEADY:
            stage, count = int(table.following[stage]), count + int(table.lengths[stage])
        counts.append(count)
    pairs = list(zip(counts, sensors, strict=True))
    samples = join_words(
        [f'{count:,} sample{"s" * (count != 1)} of "{sensor.name}"' for count, sensor in pairs]
    )
    longest = max(count * sensor.period for count, sensor in pairs)
    return f"after {samples}, which is about {format_figure(longest * dt)} s"


def _span(low: float, high: float, dt: float) -> str:
    return _seconds(high, dt) if low == high else f"{low * dt:.6g} to {_seconds(high, dt)}"


def _seconds(samples: float, dt: float) -> str:
    return f"{samples * dt:.6g} s"
