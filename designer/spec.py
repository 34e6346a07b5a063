"""The spec: what the user says about the plant, the noise, the losses and the observer.

These models check each key alone. Sizes are checked where the keys meet, in `plant` and `loss`.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from swobs.designer.arrays import NumberType

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _must_be(what: str) -> WrapValidator:
    """Give a union one complaint, in place of one for each of its members."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {what}") from None

    return WrapValidator(check)


Rows = list[list[float]]
Names = list[Annotated[str, Field(min_length=1, max_length=200)]]
PerEntry = Annotated[list[T], BeforeValidator(_listed)]
"""One number for all entries, or one for each."""
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    """A table of the spec, in which unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class PlantSpec(Section):
    """x[k+1] = A x + B u + Bd d + w and y = C x + D u + v, or dx/dt in place of x[k+1]."""

    time: Literal["continuous", "discrete"]
    dt: Positive
    A: Rows
    B: Rows | None = None
    Bd: Rows | None = None
    C: Rows
    D: Rows | None = None
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    disturbances: Names | None = None
    u_offset: PerEntry[float] | None = None
    y_offset: PerEntry[float] | None = None


class NoiseSpec(Section):
    """Standard deviations per sample. They tune the accuracy; stability does not rest on them."""

    state: PerEntry[NonNegative] | None = None
    sensor: PerEntry[NonNegative] | None = None
    disturbance_step: PerEntry[NonNegative] | None = None
    disturbance: PerEntry[NonNegative] | None = None


class FittedTrace(Section):
    """What `read_spec` leaves in place of a trace's file name, once it has fitted the keys."""

    notes: list[str]
    """What was fitted, and from which file, for the user to read."""


_BurstLimit = Annotated[
    Count | Literal["max"], _must_be('a whole number of samples, 0 or more, or "max"')
]
_Trace = Annotated[Annotated[str, Field(min_length=1)] | FittedTrace, _must_be("a file's name")]


class LossSpec(Section):
    """The typical losses, which tune the gains, and the worst ones, which are certified."""

    rate: PerEntry[Annotated[float, Field(ge=0, lt=1)]] | None = None
    mean_burst: PerEntry[Annotated[float, Field(ge=1, le=1e9)]] | None = None
    max_lost: Count | None = None
    max_burst: _BurstLimit | None = None
    reliable: Names | None = None
    groups: list[Names] | None = None
    trace: _Trace | None = None

    @property
    def notes(self) -> list[str]:
        """What was fitted to the trace, if there is one."""
        return self.trace.notes if isinstance(self.trace, FittedTrace) else []


class ObserverSpec(Section):
    """The method, and what is asked of it."""

    method: Literal["auto", "luenberger", "do", "uio", "hybrid", "renewal"] = "auto"
    decay: Annotated[float, Field(gt=0, lt=1)] | None = None
    weight: PerEntry[NonNegative] | None = None
    disturbance_model: PerEntry[Literal["constant", "ramp", "sinusoid"]] | None = None
    frequency: PerEntry[NonNegative] | None = None
    pole_center: Annotated[float, Field(gt=-1, lt=1)] | None = None
    pole_radius: Annotated[float, Field(gt=0, le=1)] | None = None
    table_bytes: Count | None = None


class Spec(Section):
    """A whole problem, as docs/spec.md describes it."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    type: NumberType = "float32"
    plant: PlantSpec
    noise: NoiseSpec = NoiseSpec()
    loss: LossSpec = LossSpec()
    observer: ObserverSpec = ObserverSpec()
