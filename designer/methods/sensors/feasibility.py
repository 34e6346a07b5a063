"""When no observer with gains by age exists or is found, and what would mend the spec."""

import math
from collections.abc import Sequence

import numpy as np

from swobs.designer.analysis.detectability import AutonomousSystem, hidden_mode, nearly_hidden_mode
from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.sensors.filtering import FilterProblem
from swobs.designer.methods.sensors.table import can_decouple
from swobs.designer.methods.sensors.tabulation import live_gap
from swobs.designer.methods.sensors.task import SensorTask
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.wrap import resolve_wrap
from swobs.designer.wording import decay_qualifier, describe_mode, quote_names

_MAX_OUTAGES = 6
"""Each sensor that can have one doubles the regimes of the certificate."""
_PRECISION = 1e-12


def require_feasible(task: SensorTask) -> None:
    """Raise an error that names the cause, if the method cannot serve these sensors."""
    plant, method, sensors = task.plant, task.method, task.sensors
    resolve_wrap(task.spec, plant)
    if method != "luenberger" and not plant.disturbances:
        raise InputError(
            f'The method "{method}" needs plant.Bd, which says where the disturbance enters. '
            'Add it, or set observer.method = "luenberger".'
        )
    if method in ("uio", "hybrid") and not can_decouple(sensors[0], plant):
        raise DesignError(
            f'The method "{method}" must see each step of the disturbance at once. That takes a '
            "sensor with no delay and a sample at every step, for whose outputs C Bd has full "
            'column rank, and there is none. Set observer.method = "do", which estimates it.'
        )
    if sum(each.longest_gap > live_gap(each) for each in sensors) > _MAX_OUTAGES:
        raise InputError(
            f"More than {_MAX_OUTAGES} sensors have a long outage, and the certificate doubles "
            "with each. Leave out outage for some: a longer silence is then flagged."
        )
    _require_detectable(
        task, sensors, "", "Add a sensor that sees it, or remove it from the model."
    )
    if endless := [each.name for each in sensors if math.isinf(each.longest_gap)]:
        others = [each for each in sensors if each.name not in endless]
        without = f" without {quote_names(endless)}, whose outage is inf"
        _require_detectable(task, others, without, "Give an outage in seconds instead.")


def require_bounded_outages(task: SensorTask, problem: FilterProblem) -> None:
    """Raise DesignError if an unstable plant runs away in an outage, beyond what the type holds."""
    limit, dt = -math.log(Arithmetic(task.spec.type).roundoff), task.plant.dt
    for i, sensor in enumerate(task.sensors):
        gap = sensor.longest_gap + sensor.ages[1]
        others = problem.everyone & ~(1 << i)
        P = problem.flow(others)[min(gap, 4 / problem.slowest_rate)].apply(np.eye(len(problem.A)))
        rate = problem.growth_rate(others, P)
        if math.isfinite(gap) and rate * gap > limit:
            raise DesignError(
                f'The plant is unstable, and only "{sensor.name}" sees it: its error doubles every '
                f"{math.log(2) / rate * dt:.3g} s. Over that sensor's delay and longest gap, "
                f"{gap * dt:.3g} s, it would grow beyond the digits of {task.spec.type}. Give it a "
                f"shorter outage, so that they stay below {limit / rate * dt:.3g} s, or add a "
                "sensor."
            )


def no_steady_filter(task: SensorTask) -> DesignError:
    """Return the error for a plant that is too nearly undetectable."""
    slower = " bring observer.decay nearer to 1, or" * bool(task.spec.observer.decay)
    return DesignError(
        "No observer was found: the sensors show some slow motion of the plant so faintly that "
        f"even a Kalman filter has no steady state. To go on,{slower} add a sensor."
    )


def no_certificate(task: SensorTask) -> DesignError:
    """Return the error for gains that no norm was found for."""
    ways = ["shorten the periods and delays", "lower the jitter"]
    if any(math.isinf(each.longest_gap) for each in task.sensors):
        ways.insert(0, "give outages in seconds in place of inf")
    if task.spec.observer.decay:
        ways.insert(0, "bring observer.decay nearer to 1")
    if task.method in ("uio", "hybrid"):
        ways.insert(0, 'set observer.method = "do", as decoupling can leave a mode unstable')
    return DesignError(
        "No observer was found that could be certified for these sensors, even with no sample "
        "lost. That happens when the plant grows or turns far between two samples. To go on, "
        f"{', or '.join(ways)}."
    )


def _require_detectable(
    task: SensorTask, sensors: Sequence[Sensor], proviso: str, way_out: str
) -> None:
    model, decay = task.model, task.spec.observer.decay or 1.0
    received = np.isin(np.arange(len(model.Cz)), [i for each in sensors for i in each.channels])
    system = AutonomousSystem(model.Az, model.Cz)
    mode = hidden_mode(system, received, decay)
    if mode is None and received.any():
        mode = nearly_hidden_mode(system, received, decay, task.scales, _PRECISION)
    if mode is not None:
        raise DesignError(
            f"No observer{decay_qualifier(mode.z, decay)} was found{proviso}: the mode at "
            f"{describe_mode(mode, model.names, task.scales)} reaches no sensor. {way_out}"
        )
