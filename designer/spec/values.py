"""The kinds of value that the keys of a spec take."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def must_be(what: str) -> WrapValidator:
    """Give a union one complaint, in place of one for each of its members."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {what}") from None

    return WrapValidator(check)


Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = list[Name]
PerEntry = Annotated[list[T], BeforeValidator(_listed)]
"""One number for all entries, or one for each."""
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
LossRate = Annotated[float, Field(ge=0, lt=1)]
MeanBurst = Annotated[float, Field(ge=1, le=1e9)]
BurstLimit = Annotated[
    Count | Literal["max"], must_be('a whole number of samples, 0 or more, or "max"')
]
Offsets = Annotated[
    Literal["best"] | PerEntry[Count], must_be('whole numbers of samples, 0 or more, or "best"')
]
HalfWidths = Annotated[
    NonNegative | list[list[NonNegative]], must_be("a number, 0 or more, or a matrix of them")
]
