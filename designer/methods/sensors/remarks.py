"""The notes and the warnings on a new design with gains by age, each with its way out."""

import math
from collections.abc import Iterator

from swobs.designer.guarantee import format_figure
from swobs.designer.methods.sensors.claims import Claims
from swobs.designer.methods.sensors.task import SensorTask
from swobs.designer.methods.sensors.tuning import Tables
from swobs.designer.model.noise import assumed_noise_notes
from swobs.designer.wording import quote_names

_MAX_KALMAN_RATIO = 1.5
_MAX_START_RATIO = 10
_MAX_GROWTH = 1e30
_MAX_OUTAGE_CHANCE = 0.01
"""The share of a sensor's typical samples that may begin an outage."""


def notes(task: SensorTask, tables: Tables) -> Iterator[str]:
    """Yield what was assumed or chosen."""
    dt, given = task.plant.dt, {each.name: each for each in task.spec.sensor or ()}
    yield from task.spec.loss.notes
    yield from assumed_noise_notes(task.spec.noise, task.plant)
    for sensor, table in zip(task.sensors, tables.steps.tables, strict=True):
        name, least = f'"{sensor.name}"', sensor.ages[0]
        if (own := given.get(sensor.name)) is None:
            continue
        if own.outage is None:
            yield (
                f"{name} is given no outage, so a gap of more than {sensor.longest_gap * dt:.6g} s "
                "between its samples is flagged."
            )
        if isinstance(own.delay, float) and abs(own.delay / dt - least) > 0.01:
            yield f"The delay of {name} is taken as {least * dt:.6g} s, a whole number of steps."
        if table.hold > least:
            yield (
                f"The delay of {name} varies so much that a sample waits until it is "
                f"{table.hold * dt:.6g} s old. That keeps them in order, and the tables small."
            )
    if task.spec.start is None or task.spec.start.sigma is None:
        yield "The start-up gains are for a large uncertainty. Give start.sigma if you know more."


def warnings(task: SensorTask, tables: Tables, claims: Claims, start_ratio: float) -> Iterator[str]:
    """Yield what may surprise the user, the gravest first."""
    if (claims.kalman_ratio or 0) > _MAX_KALMAN_RATIO:
        yield (
            f'The typical error in "{claims.kalman_state}" is '
            f"{format_figure(claims.kalman_ratio or 0)} times a Kalman filter's. "
            f"{_cause_of_inaccuracy(task, tables)}"
        )
    if start_ratio > _MAX_START_RATIO * max(claims.kalman_ratio or 1, 1):
        sigma = ", and the sigmas too small" * bool(task.spec.observer.sigma)
        yield (
            f"In the start-up, the error can be {format_figure(start_ratio)} times a Kalman "
            f"filter's{sigma}. Start nearer to the truth, and say how near with start.sigma."
        )
    for sensor, outage in zip(task.sensors, claims.outages, strict=True):
        if outage and (outage.overlapping.growth.proved or math.inf) > _MAX_GROWTH:
            found = outage.alone.growth.found
            yield (
                f'The bound on an outage of "{sensor.name}" is too large to be of use. Alone, the '
                f"longest was seen to grow an error {format_figure(found or math.inf)} times. "
                "Shorten its outage, or those of the other sensors."
            )
    for sensor, table in zip(task.sensors, tables.steps.tables, strict=True):
        lost = sensor.losses_within(table.top - sensor.ages[1])
        if (chance := sensor.loss * sensor.repeat_chance**lost) > _MAX_OUTAGE_CHANCE:
            yield (
                f'Normal traffic is certified with only {lost} of "{sensor.name}" lost in a row, '
                f"and its typical losses go beyond that at {100 * chance:.2g}% of its samples. "
                "Each time counts as an outage, so no decay is proved for typical traffic. "
                "Sample faster, or lose less."
            )


def _cause_of_inaccuracy(task: SensorTask, tables: Tables) -> str:
    pairs = list(zip(task.sensors, tables.steps.tables, strict=True))
    if tables.problem.is_fading:
        if task.spec.observer.decay:
            return "That is the price of observer.decay. Bring it nearer to 1."
        return (
            "That filter would be far too slow, so the gains forget faster. Give every state that "
            "can drift a level under noise.state."
        )
    if task.method in ("uio", "hybrid"):
        return (
            "Decoupling d passes on more noise. If d drifts as noise.disturbance_step says, set "
            'observer.method = "do".'
        )
    if tables.tuning.softness > 1:
        return "Only softer gains could be certified. Shorten the periods and delays."
    if held := [s.name for s, table in pairs if table.hold > s.ages[0] + math.ceil(s.period)]:
        return f"The samples of {quote_names(held)} wait to stay in order. Narrow their delay."
    if late := [sensor.name for sensor, _ in pairs if sensor.ages[1]]:
        wider = ', or try type = "float64"' * (task.spec.type == "float32")
        return (
            f"Much happens within the delay of {quote_names(late)}, which that filter replays and "
            f"a table cannot. Shorten the delay{wider}."
        )
    return "Its gains follow the whole history of samples, which a table cannot. Lose less."
