"""The spec: what the user says about the plant, the noise, the losses and the observer.

These models check each key alone. Sizes are checked where the keys meet, in `plant` and `loss`.
"""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from swobs.designer.arrays import NumberType

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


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


class LossSpec(Section):
    """The typical losses, which tune the gains, and the worst ones, which are certified."""

    rate: PerEntry[Annotated[float, Field(ge=0, lt=1)]] | None = None
    max_lost: Count | None = None
    max_burst: Count | None = None
    reliable: Names | None = None
    groups: list[Names] | None = None


class ObserverSpec(Section):
    """The method, and what is asked of it."""

    method: Literal["auto", "luenberger", "do", "uio", "hybrid"] = "auto"
    decay: Annotated[float, Field(gt=0, lt=1)] | None = None


class Spec(Section):
    """A whole problem, as docs/spec.md describes it."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    type: NumberType = "float32"
    plant: PlantSpec
    noise: NoiseSpec = NoiseSpec()
    loss: LossSpec = LossSpec()
    observer: ObserverSpec = ObserverSpec()
