"""Run an observer from Python, over whole arrays or sample by sample, bit for bit as its C does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swobs._api.designs import require_design
from swobs.codegen.driver import Driver
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program, Vector
from swobs.codegen.lowering import lower
from swobs.codegen.records import Records
from swobs.codegen.runner import running
from swobs.designer.arrays import Array, Indices
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.model.ages import aged_sensors, ages_in_samples, has_arrived
from swobs.designer.model.samples import Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.validation import suggestion
from swobs.designer.validation.arrivals import ArrivalMonitor
from swobs.designer.validation.sizes import SizeMonitor
from swobs.designer.wording import quote_names

_BATCH_SAMPLES = 1 << 14

_EXTRA_ARGUMENTS = {
    "mode": "the mode in force from this sample to the next, from 1",
    "phi": "the nonlinearity at the last sample's x and u, or zeros at the first sample",
}
_SIGMA_HINT = "Set observer.sigma = true in the spec."
_MEMBER_HINTS = {
    "x_sigma": _SIGMA_HINT,
    "innovation": _SIGMA_HINT,
    "rejected": "Give a [[sensor]] a gate.",
}


class ObserverOutputs(ABC):
    """The members of the C struct. Asking for one that the method lacks is an AttributeError."""

    _program: Program

    @abstractmethod
    def _read(self, member: str) -> NDArray[Any]:
        """Return one of the Program's outputs."""

    def _member(self, name: str) -> NDArray[Any]:
        present = [output.name for output in self._program.outputs]
        if name not in present:
            others = [each for each in ("x", "d", "x_low", "x_high") if each in present]
            hint = _SIGMA_HINT if name == "d_sigma" and "d" in present else _MEMBER_HINTS.get(name)
            ending = f". {hint}" if hint else f", only {' and '.join(others)}."
            raise AttributeError(f"This observer gives no {name}{ending}")
        return self._read(name)

    @property
    def x(self) -> NDArray[Any]:
        """The estimated state, for all but an interval observer."""
        return self._member("x")

    @property
    def d(self) -> NDArray[Any]:
        """The estimated disturbance, where the method estimates it."""
        return self._member("d")

    @property
    def x_low(self) -> NDArray[Any]:
        """An interval observer's lower bounds on the state."""
        return self._member("x_low")

    @property
    def x_high(self) -> NDArray[Any]:
        """An interval observer's upper bounds on the state."""
        return self._member("x_high")

    @property
    def x_sigma(self) -> NDArray[Any]:
        """With observer.sigma, the standard deviation of the error in `x`."""
        return self._member("x_sigma")

    @property
    def d_sigma(self) -> NDArray[Any]:
        """With observer.sigma, the standard deviation of the error in `d`."""
        return self._member("d_sigma")

    @property
    def innovation(self) -> NDArray[Any]:
        """With observer.sigma, each measurement less its prediction, or 0 if it did not arrive."""
        return self._member("innovation")

    @property
    def rejected(self) -> NDArray[Any]:
        """With a gate, bit i is set if y[i] arrived and was rejected."""
        return self._member("rejected")


class Estimates(ObserverOutputs):
    """What the C computes over a run, with one row per sample, in the C's own types.

    `estimates["speed"]` is the column of `swobs run` with that title, and `dict(estimates)` all.
    """

    def __init__(
        self,
        program: Program,
        inputs: Records,
        outputs: Records,
        warnings: Callable[[], tuple[str, ...]] = tuple,
    ) -> None:
        self._program, self._outputs, self._warnings = program, outputs, warnings
        self._columns = estimate_columns(program, inputs, outputs)

    def _read(self, member: str) -> NDArray[Any]:
        return self._outputs[member]

    @property
    def lost(self) -> NDArray[Any]:
        """Per sample, bit i is set if y[i] was absent."""
        return self["lost"]

    @property
    def status(self) -> NDArray[Any]:
        """Per sample, 0 or a sum of flags.

        1, outside the certified pattern; 2, a non-finite value; 4, a rejected value; 16, a restart.
        """
        return self["status"]

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings that the type is too coarse or a sensor is not as stated, found when read."""
        return self._warnings()

    def keys(self) -> list[str]:
        """Return the titles of the columns."""
        return list(self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __getitem__(self, title: str) -> NDArray[Any]:
        if title not in self._columns:
            raise KeyError(f"There is no column {title!r}. {suggestion(str(title), self)}")
        return self._columns[title]

    def __repr__(self) -> str:
        return f"<Estimates of {len(self._outputs)} samples: {', '.join(self)}>"


class Observer(ObserverOutputs):
    """The generated C's functions and results, bit for bit, with no compiler.

    `observer["speed"]` is the present value of a column of `swobs run`. A call that raises
    InputError leaves the observer as it was.
    """

    def __init__(self, design: Design, *, x0: ArrayLike | None = None) -> None:
        require_design(design)
        self._program, self._plant = lower(design), design.plant
        self._sensors = design.sensors
        self._has_feedthrough = any(mode.D.any() for mode in design.modes)
        self._reference = Reference(self._program)
        self.init(x0)

    def init(self, x0: ArrayLike | None = None) -> None:
        """Start again, from the state `x0`, or else from start.state or zeros."""
        self._reference.init(None if x0 is None else _as_sample("x0", x0, self._plant.states))

    def restart(self, x0: ArrayLike | None = None, d0: ArrayLike | None = None) -> None:
        """Start again as `init` does, with the disturbance estimated at `d0` too."""
        if d0 is not None and not self._program.init.optional:
            raise InputError("This observer estimates no disturbance, so it takes no d0.")
        x0 = None if x0 is None else _as_sample("x0", x0, self._plant.states)
        optional = self._program.init.optional if d0 is not None else ()
        self._reference.init(x0, *(_as_sample("d0", d0, each.labels) for each in optional))

    def save(self) -> bytes:
        """Return all that the observer keeps, in the bytes that its C saves and restores."""
        return self._reference.save()

    def restore(self, saved: bytes) -> None:
        """Carry on from what `save` gave, here or in the C. Other bytes raise InputError."""
        if not isinstance(saved, bytes | bytearray | memoryview):
            raise InputError(f"restore needs the bytes from `save`, not {type(saved).__name__}.")
        self._reference.restore(bytes(saved))

    def step(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        lost: int | None = None,
        *,
        mode: int | None = None,
        phi: ArrayLike | None = None,
        age: float | Mapping[str, float | None] | None = None,
    ) -> int:
        """Call `correct` and then `predict`, and return their statuses joined by OR."""
        u = _as_sample("u", u, self._plant.inputs)
        return self.correct(u, y, lost, mode=mode, phi=phi, age=age) | self.predict(u)

    def correct(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        lost: int | None = None,
        *,
        mode: int | None = None,
        phi: ArrayLike | None = None,
        age: float | Mapping[str, float | None] | None = None,
    ) -> int:
        """Use this sample's y, and return the status. `u` may be None if D is zero.

        Bit i of `lost` is set when y[i] did not arrive; by default, when it is not finite.
        `mode` and `phi` are for the observers whose C takes them. `age` is the seconds since
        the sample was taken, by the name of each sensor that arrived and whose delay varies. With
        one such sensor, a number will do.
        """
        y = _as_sample("y", y, self._plant.outputs)
        if u is None and not self._has_feedthrough:
            u = np.zeros(len(self._plant.inputs))
        if lost is None:
            lost = sum(1 << int(channel) for channel in np.flatnonzero(~np.isfinite(y)))
        given: dict[str, object] = {"u": u, "y": y, "lost": lost, "mode": mode, "phi": phi}
        if self._sensors or age is not None:
            given |= self._ages(age, y, _as_uint32("lost", lost))
        taken = {parameter.name: parameter for parameter in self._program.correct.parameters}
        for name, meaning in _EXTRA_ARGUMENTS.items():
            if name in taken and given[name] is None:
                raise InputError(f"This observer needs {name}: {meaning}.")
            if name not in taken and given[name] is not None:
                raise InputError(f"This observer takes no {name}. Leave it out.")
        arguments = [
            _as_sample(name, given[name], parameter.labels)
            if isinstance(parameter, Vector)
            else _as_uint32(name, given[name])
            for name, parameter in taken.items()
        ]
        return self._reference.correct(*arguments)

    def _ages(self, given: object, y: Array, lost: int) -> dict[str, int]:
        """Return the arguments of the C that hold ages."""
        arrived = np.where([lost >> channel & 1 for channel in range(len(y))], np.nan, y)[None]
        seconds = {
            sensor.name: _as_sample(key, np.nan if value is None else value, [sensor.name])
            for sensor, key, value in _ages_by_sensor(self._sensors, given, arrived)
        }
        ages = ages_in_samples(self._sensors, seconds, arrived, self._plant.dt) or {}
        return {name: int(age[0]) for name, age in ages.items()}

    def predict(self, u: ArrayLike | None) -> int:
        """Look one sample ahead, under the input that acts until then, and return the status."""
        return self._reference.predict(_as_sample("u", u, self._plant.inputs))

    def _read(self, member: str) -> NDArray[Any]:
        return np.asarray(self._reference[member])

    def __getitem__(self, title: str) -> float:
        values: dict[str, float] = {}
        for output in self._program.outputs:
            titles = output.titles if isinstance(output, Vector) else [output.name]
            values |= zip(titles, np.atleast_1d(self._read(output.name)).tolist(), strict=True)
        if title not in values:
            raise KeyError(f"There is no result {title!r}. {suggestion(str(title), values)}")
        return values[title]

    def __repr__(self) -> str:
        return f"<Observer {self._program.name!r}>"


def run_observer(
    design: Design,
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    mode: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    progress: Progress = silent,
    age: ArrayLike | Mapping[str, ArrayLike] | None = None,
) -> Estimates:
    """Return, bit for bit, what the C computes from `init(x0)` and one `step` per sample.

    `u` and `y` have a row per sample. NaN in `y` is a lost channel, and `u` is None for a plant
    with no inputs. `mode` gives the mode of each sample, from 1, to an observer that needs it.
    `age` gives per sample the seconds since it was taken, by the name of each sensor whose delay
    varies. With one such sensor, an array will do.
    """
    require_design(design)
    samples = _as_samples(design, u, y, mode, age)
    start = [] if x0 is None else [_as_sample("x0", x0, design.plant.states)]
    program, feedback, parts = lower(design), design.feedback(simulated=False), []
    with running(program, *start) as runner:
        driver = Driver(program, feedback, runner.run)
        for first in range(0, len(samples), _BATCH_SAMPLES):
            rows = slice(first, first + _BATCH_SAMPLES)
            parts.append(driver.records(samples.part(rows)))
            progress("Estimating", min(rows.stop, len(samples)), len(samples))
    inputs, outputs = (np.concatenate(records) for records in zip(*parts, strict=True))
    return Estimates(program, inputs, outputs, partial(_warnings, design, samples, outputs))


def estimate_columns(
    program: Program, inputs: Records, outputs: Records
) -> dict[str, NDArray[Any]]:
    """Return the columns of `swobs run`: the estimates, `lost`, `status`, then any further outputs.

    The estimates are the Program's vector outputs before its first integer output.
    """
    estimates: dict[str, NDArray[Any]] = {}
    extras: dict[str, NDArray[Any]] = {}
    for variable in program.outputs:
        values = outputs[variable.name]
        if isinstance(variable, Vector):
            (extras or estimates).update(zip(variable.titles, values.T, strict=True))
        else:
            extras[variable.name] = values
    return {**estimates, "lost": inputs["lost"], "status": outputs["status"], **extras}


def _warnings(design: Design, samples: Samples, outputs: Records) -> tuple[str, ...]:
    sizes, arrivals = SizeMonitor(design), ArrivalMonitor(design)
    sizes.add(samples, outputs)
    arrivals.add(samples)
    return (*sizes.warnings(), *arrivals.warnings())


def _as_sample(key: str, given: object, names: Sequence[str]) -> Array:
    """Return one value per name, from a number, a flat array, a row or a column."""
    if given is None and not names:
        return np.zeros(0)
    values = _as_reals(key, given, names)
    if values.size != len(names) or np.squeeze(values).ndim > 1:
        raise InputError(
            f"{key} has the shape {values.shape}, but needs {_describe_shape('entry', names)}."
        )
    return values.reshape(len(names))


def _as_series(key: str, given: object, names: Sequence[str]) -> Array:
    """Return a row per sample and a column per name. One signal may come as a flat array."""
    values = _as_reals(key, given, names)
    if values.ndim == 1 and len(names) == 1:
        return values[:, None]
    if values.ndim != 2 or values.shape[1] != len(names):
        hint = " It looks transposed." if values.ndim == 2 and len(values) == len(names) else ""
        raise InputError(
            f"{key} has the shape {values.shape}, but needs one row per sample and "
            f"{_describe_shape('column', names)}.{hint}"
        )
    return values


def _as_modes(given: object, count: int) -> Indices:
    """Return the mode of each sample, which counts from 1."""
    modes = _as_series("mode", given, ["mode"])[:, 0]
    wrong = np.flatnonzero(~np.isin(modes, np.arange(1, count + 1)))
    if wrong.size:
        raise InputError(
            f"mode[{wrong[0]}] is {modes[wrong[0]]:g}, but the modes count from 1 to {count}."
        )
    return modes.astype(np.int64)


def _as_reals(key: str, given: Any, names: Sequence[str]) -> Array:
    """Return float64, with NaN for None and masked entries. A data frame is read by column name."""
    if given is None:
        raise InputError(f"{key} is missing. It needs {_describe_shape('value', names)}.")
    if hasattr(given, "columns") and names and set(names) <= set(given.columns):
        given = given[list(names)]
    try:
        values = np.ma.asarray(given)
    except ValueError:
        raise InputError(f"{key} has rows of different lengths. Put NaN for a loss.") from None
    if values.dtype.kind not in "biuf":
        for entry in values.compressed().tolist():
            if entry is not None and not isinstance(entry, Real):
                raise InputError(f"{key} must hold real numbers, but holds {repr(entry)[:60]}.")
    with np.errstate(all="ignore"):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _describe_shape(what: str, names: Sequence[str]) -> str:
    return f"one {what} for each of: {', '.join(names)}" if names else f"no {what}"


def _as_samples(design: Design, u: object, y: object, mode: object, age: object) -> Samples:
    plant = design.plant
    outputs = _as_series("y", y, plant.outputs)
    if not len(outputs):
        raise InputError("y has no samples.")
    if u is None and not plant.inputs:
        u = np.zeros((len(outputs), 0))
    if mode is None and design.needs_mode:
        raise InputError("This observer needs the mode of each sample. Give mode, counted from 1.")
    inputs = _as_series("u", u, plant.inputs)
    modes = np.ones(len(outputs), np.int64) if mode is None else _as_modes(mode, len(design.modes))
    series, seconds = {"u": inputs, "mode": modes}, {}
    for sensor, key, given in _ages_by_sensor(design.sensors, age, outputs):
        given = np.full(len(outputs), np.nan) if given is None else given
        series[key] = seconds[sensor.name] = _as_series(key, given, [sensor.name])[:, 0]
    for key, values in series.items():
        if len(values) != len(outputs):
            raise InputError(
                f"{key} has {len(values)} samples, but y has {len(outputs)}. "
                "Give both a row for every sample, with NaN in y for what was lost."
            )
    ages = ages_in_samples(design.sensors, seconds, outputs, plant.dt)
    return Samples(inputs, outputs, mode=modes, age=ages)


def _ages_by_sensor(
    sensors: Sequence[Sensor], given: object, y: Array
) -> Iterator[tuple[Sensor, str, object]]:
    """Yield each sensor whose delay varies, what a message calls its ages, and those ages.

    They may be None only if y holds none of its values.
    """
    aged = aged_sensors(sensors)
    names = [sensor.name for sensor in aged]
    if given is not None and not isinstance(given, Mapping) and len(names) > 1:
        raise InputError(f"age must be a dict, with an entry for each of {quote_names(names)}.")
    if given is not None and not names:
        raise InputError("This observer takes no age, as no sensor's delay varies. Leave it out.")
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in by_name:
        if name not in names:
            raise InputError(
                f'age names "{name}", which is no sensor whose delay varies. '
                f"{suggestion(str(name), names)}"
            )
    for sensor in aged:
        if by_name.get(sensor.name) is None and has_arrived(sensor, y).any():
            raise InputError(
                f'The delay of the sensor "{sensor.name}" varies, so its samples need their age: '
                f"the seconds since each was taken. Give age={{{sensor.name!r}: ...}}."
            )
        yield sensor, f"age[{sensor.name!r}]", by_name.get(sensor.name)


def _as_uint32(name: str, given: object) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) < 1 << 32:
        meaning = _EXTRA_ARGUMENTS.get(name, "bit i is set when y[i] did not arrive")
        raise InputError(f"{name} is {given!r}, but must be an unsigned 32-bit integer: {meaning}.")
    return int(given)
