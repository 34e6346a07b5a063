"""Plants with [[sensor]] tables, and runs of their compiled C."""

import atexit
from contextlib import ExitStack
from functools import cache

import numpy as np

from support.designs import design_for, design_of
from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import episode
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.designer.analysis.yardstick import optimal_estimates
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.simulation.scenario import Outage, Scenario
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as

_PUSH = [[0], [1]]
_CART = {"A": [[0, 1], [0, -0.5]], "B": _PUSH, "Bd": _PUSH}
_CAMERA = {"period": 0.033, "jitter": 0.005, "loss": 0.05}
_JUDGED = 5000


def _tables(plant, noise, *sensors, **others):
    """Return a spec's tables. By default the first sensor, "s1", has y1, and so on."""
    return {
        "name": "rig",
        "plant": {"time": "continuous", "dt": 0.005, **plant},
        "noise": dict(zip(("state", "sensor", "disturbance_step"), noise, strict=False)),
        "sensor": [
            {"name": f"s{i}", "outputs": [f"y{i}"], **each} for i, each in enumerate(sensors, 1)
        ],
        **others,
        "observer": {"sigma": True, **others.get("observer", {})},
    }


def _decoupling(method, **camera):
    return _tables(
        {**_CART, "C": [[0, 1], [1, 0]]},
        ([1e-5, 1e-3], [0.002, 0.01], 1e-2),
        {"loss": 0.05},
        {"period": 0.1, "loss": 0.05, "outage": 10, **camera},
        observer={"method": method},
    )


PLANTS = {
    "long outage": _tables(
        {**_CART, "dt": 0.001, "C": [[1, 0]]},
        ([1e-5, 1e-3], 0.004, 5e-3),
        {"period": 0.01, "loss": 0.02, "outage": 100, "gate": 5},
    ),
    "stiff": _tables(
        {
            "dt": 0.001,
            "A": [[0, 1, 0], [0, -0.2, 1], [0, 0, -2000]],
            "B": [[0], [0], [2000]],
            "Bd": [[0], [1], [0]],
            "C": [[1, 0, 0.01]],
        },
        ([1e-6, 1e-4, 1e-2], 0.01, 1e-3),
        {"period": 0.01, "delay": 0.2, "loss": 0.05, "outage": 1},
    ),
    "unstable": _tables(
        {"dt": 0.001, "A": [[0, 1], [9, 0]], "B": _PUSH, "C": [[1, 0]]},
        ([1e-5, 1e-3], 0.004),
        {"period": 0.01, "jitter": 0.002, "delay": 0.2, "loss": 0.05, "outage": 1},
    ),
    "oscillating": _tables(
        {"A": [[0, 1], [-100, -0.2]], "B": _PUSH, "C": [[1, 0]], "D": [[0.3]], "y_offset": [2]},
        ([1e-5, 1e-3], 0.01),
        {"delay": 1, "loss": 0.1},
    ),
    "tachometer": _tables(
        {**_CART, "C": [[0, 1], [1, 0]]},
        ([1e-5, 1e-2], [0.02, 0.004], 1e-2),
        {},
        {"period": 0.1, "jitter": 0.01, "delay": [0.15, 0.25], "loss": 0.05, "outage": 10},
    ),
    "overtaking": _tables(
        {**_CART, "C": [[1, 0]]},
        ([1e-6, 1e-4], 0.01, 1e-3),
        {"period": 0.02, "delay": [0.05, 0.15], "loss": 0.05, "outage": 1},
    ),
    "redundant": _tables(
        {**_CART, "C": [[1, 0], [1, 0]]},
        ([1e-5, 1e-3], [0.002, 0.003], 5e-3),
        {"period": 0.05, "outage": 3, "loss": 0.02, "gate": 5},
        {"period": 0.07, "delay": 0.03, "outage": 3, "loss": 0.02, "gate": 5},
    ),
    "endless": _tables(
        {"A": [[-1, 1], [0, -0.5]], "B": _PUSH, "C": [[1, 0], [0, 1]]},
        (1e-2, 0.05),
        {"period": 0.05, "outage": float("inf"), "loss": 0.1},
        {"period": 0.5, "outage": float("inf"), "delay": 0.1},
    ),
    "uio": _decoupling("uio"),
    "hybrid": _decoupling("hybrid", delay=0.05),
    "wrapping": _tables(
        {
            "A": [[0, 1], [0, 0]],
            "B": _PUSH,
            "C": [[1, 0]],
            "wrap": {"x1": 2 * np.pi, "y1": 2 * np.pi},
        },
        ([1e-5, 1e-2], 0.01),
        {**_CAMERA, "delay": [0.04, 0.06], "gate": 5},
    ),
    "fading": _tables(
        {"A": [[-4, 0], [4, 0]], "B": [[1], [0]], "C": [[1, 1], [1, 0], [0, 1]]},
        (0.01, [0.002, 0.01, 0.01]),
        {"period": 0.02, "delay": 1},
        {"outputs": ["y2", "y3"]},
    ),
    "encoder": _tables(
        {
            "A": [[0, 1, 0], [0, -0.5, 0], [0, 0, 0]],
            "B": [[0], [1], [0]],
            "Bd": [[0], [1], [0]],
            "C": [[1, 0, 1], [1, 0, 0]],
        },
        ([1e-6, 1e-2, 2e-4], [1e-3, 5e-3], 5e-2),
        {"loss": 0.01},
        {**_CAMERA, "delay": 1, "outage": 10, "gate": 5},
    ),
    "pendulum": _tables(
        {
            "A": [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]],
            "B": [[0], [1.8], [0], [4.5]],
            "Bd": [[0], [1.8], [0], [4.5]],
            "C": [[1, 0, 0, 0], [0, 0, 1, 0]],
        },
        (1e-4, [0.002, 0.005], 1e-3),
        {"period": 0.01, "loss": 0.1, "outage": 2},
        {**_CAMERA, "delay": [0.04, 0.06], "outage": 0.5, "gate": 5},
    ),
    "half a turn": _tables(
        {"A": [[0, 1], [-400, -0.1]], "C": [[1, 0]]},
        ([1e-5, 1e-2], 0.01),
        {"period": 0.1, "jitter": 0.01, "delay": 0.05, "loss": 0.05, "outage": 3},
    ),
    "bursts": _tables(
        {**_CART, "C": [[1, 0]]},
        ([1e-5, 1e-3], 0.004, 5e-3),
        {"period": 0.033, "loss": 0.4, "mean_burst": 4, "outage": 3},
        type="float64",
    ),
    "slow": _tables(
        {"dt": 1e-4, "A": [[-0.0167, 0.0167], [0.00167, -0.0033]], "C": [[0, 1]]},
        (1e-5, 0.1),
        {"period": 0.1, "loss": 0.1, "outage": 10},
    ),
    "six": _tables(
        {
            "A": np.kron(np.eye(2), [[0, 1], [0, -0.3]]).tolist(),
            **dict.fromkeys(("B", "Bd"), np.kron(np.eye(2), _PUSH).tolist()),
            "C": [*np.eye(4)[[0, 2, 1, 3]].tolist(), [1, 0, 1, 0], [1, 0, -1, 0]],
        },
        ([1e-5, 1e-3, 1e-5, 1e-3], [0.05, 0.05, 0.05, 0.05, 0.02, 0.1], 2e-3),
        *(
            {"period": period, "jitter": period / 10, "delay": delay, "outage": outage}
            | {"loss": 0.05, "gate": 5}
            for period, delay, outage in zip(
                (0.1, 0.13, 0.01, 0.02, 0.5, 0.05),
                (0.05, 0, 0, 0.01, 0.2, 0),
                (5, 5, 1, 1, 20, 2),
                strict=True,
            )
        ),
    ),
}
"""By name, the tables of a spec. Those from "encoder" on are slow to design, and serve the soak."""

_HOSTS, _RUNNING = {}, ExitStack()
atexit.register(_RUNNING.close)


def spec_named(name, **changes):
    """Return one of `PLANTS`, with its tables updated. A sensor's is keyed by its name."""
    tables = dict(PLANTS[name])
    tables["sensor"] = [each | changes.pop(each["name"], {}) for each in tables["sensor"]]
    for key, change in changes.items():
        tables[key] = tables.get(key, {}) | change if isinstance(change, dict) else change
    return validate_as(Spec, tables)


@cache
def design_named(name):
    """Return the design of one of `PLANTS`, or of a bundled example."""
    return design_for(spec_named(name)) if name in PLANTS else design_of(name)


def simulated(design, steps, seed=0, outages=(), **scenario):
    """Return a simulation. Each outage is a sensor, its first sample and its end."""
    channels = np.arange(len(design.plant.outputs))
    silences = tuple(Outage(*span, np.isin(channels, s.channels)) for s, *span in outages)
    return concatenate_samples(design.simulate(steps, seed, Scenario(outages=silences, **scenario)))


def run_c(design, samples, lost=None):
    """Return the compiled C's outputs from init. By default a NaN in y is marked as lost."""
    if id(design) not in _HOSTS:  # the design is kept, so that its id stays its own
        _HOSTS[id(design)] = design, _RUNNING.enter_context(running_on_host(lower(design)))
    host = _HOSTS[id(design)][1]
    script = episode(host.program, len(samples))
    script["inputs"] = inputs_of(host.program, samples)
    if lost is not None:
        script["inputs"]["lost"] = lost
    return host.play(script)


def errors_of(outputs, samples):
    """Return the error of x, and then of d if it is estimated, with a row per sample."""
    return np.hstack([outputs[name] - samples.truth[name] for name in _estimates(outputs)])


def sigmas_of(outputs):
    """Return the sigma of each column of `errors_of`."""
    return np.hstack([outputs[f"{name}_sigma"] for name in _estimates(outputs)])


def rms(values):
    """Return that of each column."""
    return np.sqrt(np.mean(np.square(values, dtype=np.float64), axis=0))


def kalman_ratios(design, samples, outputs, first=0):
    """Return each estimate's error over the yardstick's, from the sample `first` on."""
    times = np.unique(np.linspace(first, len(samples) - 1, _JUDGED).astype(np.int64))
    start = np.pad(design.start, (0, len(design.Az) - len(design.start)))
    given = (design.model, design.plant, design.noise.sensor, design.sensors, samples)
    best = optimal_estimates(*given, start, design.start_covariance, times)
    estimates = {name: outputs[name].astype(np.float64) for name in _estimates(outputs)}
    return np.concatenate(list(best.ratios(estimates, samples.truth).values()))


def _estimates(outputs):
    return [name for name in ("x", "d") if name in outputs.dtype.names]
