"""The spec: what the user says about the plant, the noise, the losses and the observer.

These models check each key alone. Sizes are checked where the keys meet, in `model`, and the
registry knows which keys each method reads.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    WrapValidator,
)

from swobs.designer.arrays import NumberType
from swobs.designer.spec.validation import Origin

_T = TypeVar("_T")


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _spell_infinity(value: Any) -> Any:
    """JSON has no infinity, so a spec holds it as text."""
    return "inf" if isinstance(value, float) and value == math.inf else value


def _must_be(what: str) -> WrapValidator:
    """Give a union one error message, in place of one for each of its members."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {what}") from None

    return WrapValidator(check)


Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = list[Name]
PerEntry = Annotated[list[_T], BeforeValidator(_as_list)]
"""One number for all entries, or one for each."""
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
LossRate = Annotated[float, Field(ge=0, lt=1)]
MeanBurst = Annotated[float, Field(ge=1, le=1e9)]
BurstLimit = Annotated[
    Count | Literal["max"], _must_be('a whole number of samples, 0 or more, or "max"')
]
Offsets = Annotated[
    Literal["best"] | PerEntry[Count], _must_be('whole numbers of samples, 0 or more, or "best"')
]
HalfWidths = Annotated[
    NonNegative | list[list[NonNegative]], _must_be("a number, 0 or more, or a matrix of them")
]
Ends = Annotated[list[float], Field(min_length=2, max_length=2), _must_be("[low, high]")]
Delay = Annotated[
    NonNegative | Annotated[list[NonNegative], Field(min_length=2, max_length=2)],
    _must_be("a time in seconds, 0 or more, or [least, most]"),
]
Silence = Annotated[
    NonNegative | Literal["inf"],
    BeforeValidator(_spell_infinity),
    _must_be("a time in seconds, 0 or more, or inf"),
]
Rows = list[list[float]]


class SpecTable(BaseModel):
    """A table of the spec, in which unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Matrices(SpecTable):
    """E x[k+1] = A x + B u + Bd d + H phi + w and y = C x + D u + Dd d + v."""

    A: Rows | None = None
    B: Rows | None = None
    Bd: Rows | None = None
    C: Rows | None = None
    D: Rows | None = None
    E: Rows | None = None
    H: Rows | None = None
    Dd: Rows | None = None


class ModeSpec(Matrices):
    """The matrices in which one mode differs from [plant]."""

    next: list[Annotated[int, Field(ge=1)]] | None = None


class PlantSpec(Matrices):
    """The matrices that all modes share, with dx/dt for x[k+1] if `time` is continuous."""

    time: Literal["continuous", "discrete"]
    dt: Positive
    file: str | None = None
    """None once the spec has been read, as the file's matrices have then taken its place."""
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    disturbances: Names | None = None
    u_offset: PerEntry[float] | None = None
    y_offset: PerEntry[float] | None = None
    wrap: dict[Name, Positive] | None = None
    """The period of each state or output that wraps, by its name."""


class NoiseSpec(SpecTable):
    """Standard deviations per sample. They tune the accuracy; stability does not rest on them."""

    state: PerEntry[NonNegative] | None = None
    sensor: PerEntry[NonNegative] | None = None
    disturbance_step: PerEntry[NonNegative] | None = None
    disturbance: PerEntry[NonNegative] | None = None


class FittedTrace(SpecTable):
    """What `read_spec` leaves in place of a trace's file name, once it has fitted the keys."""

    notes: list[str]
    """What was fitted, and from which file, for the user to read."""
    samples: Annotated[int, Field(ge=1)] | None = None
    bursts: list[Annotated[list[Count], Field(min_length=2, max_length=2)]] | None = None
    """Each length of a run with more than max_lost lost, with the number of such runs."""
    replaced: dict[str, Any] | None = None
    """The keys of [loss] as fitted, if [[sensor]] tables have taken their place."""


_Trace = Annotated[Annotated[str, Field(min_length=1)] | FittedTrace, _must_be("a file's name")]


class LossSpec(SpecTable):
    """The typical losses, which tune the gains, and the worst ones, which are certified."""

    rate: PerEntry[LossRate] | None = None
    mean_burst: PerEntry[MeanBurst] | None = None
    max_lost: Count | None = None
    max_burst: BurstLimit | None = None
    reliable: Names | None = None
    groups: list[Names] | None = None
    trace: _Trace | None = None
    periods: PerEntry[Count] | None = None
    offsets: Offsets | None = None

    @property
    def notes(self) -> list[str]:
        """What was fitted to the trace, if there is one."""
        return self.trace.notes if isinstance(self.trace, FittedTrace) else []


class SensorSpec(SpecTable):
    """One device, whose outputs arrive together. Times are in seconds."""

    name: Name
    outputs: Annotated[Names, Field(min_length=1)]
    period: Positive | None = None
    jitter: NonNegative | None = None
    delay: Delay | None = None
    loss: LossRate | None = None
    mean_burst: MeanBurst | None = None
    outage: Silence | None = None
    gate: Annotated[float, Field(ge=2, le=1e6)] | None = None
    restart_after: Positive | None = None


class StartSpec(SpecTable):
    """The first estimate and its standard deviation, by the names of states and disturbances."""

    state: dict[Name, float] | None = None
    sigma: dict[Name, NonNegative] | None = None


class BoundsSpec(SpecTable):
    """Half-widths of all that is uncertain, and a box that holds the first state."""

    A: HalfWidths | None = None
    B: HalfWidths | None = None
    state: PerEntry[NonNegative] | None = None
    sensor: PerEntry[NonNegative] | None = None
    disturbance: PerEntry[NonNegative] | None = None
    x0_low: PerEntry[float] | None = None
    x0_high: PerEntry[float] | None = None


class NonlinearitySpec(SpecTable):
    """phi(x, u, k), of which the certificate knows only the Lipschitz constant in x."""

    phi: PerEntry[str] | None = None
    lipschitz: NonNegative | None = None


class ObserverSpec(SpecTable):
    """The method, and what is asked of it."""

    method: str = "auto"
    """The registry knows the other names, and refuses any that it does not."""
    decay: Annotated[float, Field(gt=0, lt=1)] | None = None
    weight: PerEntry[NonNegative] | None = None
    disturbance_model: PerEntry[Literal["constant", "ramp", "sinusoid"]] | None = None
    frequency: PerEntry[NonNegative] | None = None
    pole_center: Annotated[float, Field(gt=-1, lt=1)] | None = None
    pole_radius: Annotated[float, Field(gt=0, le=1)] | None = None
    table_bytes: Count | None = None
    smoothing: NonNegative | None = None
    bank: Literal["none", "local", "glocal"] | None = None
    sigma: bool | None = None


class OutageSpec(SpecTable):
    """Outputs or sensors, by default all, lost from `start` to before `end`, in seconds."""

    start: NonNegative
    end: NonNegative
    outputs: Annotated[Names, Field(min_length=1)] | None = None


class JumpSpec(SpecTable):
    """An offset that an output's sensor gains at `start`, in seconds, and keeps until `end`."""

    start: NonNegative
    end: NonNegative | None = None
    output: Name
    size: float


class ScenarioSpec(SpecTable):
    """What happens in the simulations of `run` and `hil`. The design does not depend on it."""

    steps: Annotated[int, Field(ge=1)] | None = None
    seed: Count | None = None
    x0: PerEntry[float] | None = None
    input: Rows | None = None
    disturbance: Rows | None = None
    loss_rate: PerEntry[LossRate] | None = None
    mean_burst: PerEntry[MeanBurst] | None = None
    outages: list[OutageSpec] | None = None
    wild_rate: PerEntry[LossRate] | None = None
    wild_size: PerEntry[Positive] | None = None
    jumps: list[JumpSpec] | None = None
    closed_loop: bool | None = None
    gain: Rows | None = None
    state_weight: PerEntry[NonNegative] | None = None
    input_weight: PerEntry[Positive] | None = None
    limit: PerEntry[Positive] | None = None


class Spec(SpecTable):
    """A whole problem, from `read_spec` or `make_spec`. `name` and `type` are public."""

    name: Name
    type: NumberType = "float32"
    plant: PlantSpec
    mode: Annotated[list[ModeSpec], Field(min_length=1)] | None = None
    bounds: BoundsSpec | None = None
    nonlinearity: NonlinearitySpec | None = None
    noise: NoiseSpec = NoiseSpec()
    loss: LossSpec = LossSpec()
    sensor: Annotated[list[SensorSpec], Field(min_length=1)] | None = None
    start: StartSpec | None = None
    observer: ObserverSpec = ObserverSpec()
    range: dict[Name, Ends] | None = None
    """The least and the most that a signal takes, by its name."""
    scenario: ScenarioSpec | None = None
    _origin: Origin = PrivateAttr(default=Origin())
