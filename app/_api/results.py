"""An observer's results by name, for one sample or for many."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from swobs.codegen.ir import Program, Vector
from swobs.codegen.records import Records
from swobs.designer.spec.validation import suggestion


class Results(ABC):
    """The members of the C struct. Asking for one that the method lacks is an AttributeError."""

    _program: Program

    @abstractmethod
    def _read(self, member: str) -> NDArray[Any]:
        """Return one of the Program's outputs."""

    def _member(self, name: str) -> NDArray[Any]:
        present = [output.name for output in self._program.outputs]
        if name not in present:
            others = [each for each in ("x", "d", "x_low", "x_high") if each in present]
            raise AttributeError(f"This observer gives no {name}, only {' and '.join(others)}.")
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


class Estimates(Results):
    """What the C computes over a run, with one row per sample, in the C's own types.

    `estimates["speed"]` is the column of `swobs run` with that title, and `dict(estimates)` all.
    """

    def __init__(self, program: Program, inputs: Records, outputs: Records) -> None:
        self._program, self._outputs = program, outputs
        self._columns = estimate_columns(program, inputs, outputs)

    def _read(self, member: str) -> NDArray[Any]:
        return self._outputs[member]

    @property
    def lost(self) -> NDArray[Any]:
        """Per sample, bit i is set if y[i] was absent."""
        return self["lost"]

    @property
    def status(self) -> NDArray[Any]:
        """Per sample, 0 or the flags: 1, outside the certified pattern; 2, a non-finite value."""
        return self["status"]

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


def estimate_columns(
    program: Program, inputs: Records, outputs: Records
) -> dict[str, NDArray[Any]]:
    """Return the estimates, which are the vectors before the first word, and then the rest."""
    estimates: dict[str, NDArray[Any]] = {}
    extras: dict[str, NDArray[Any]] = {}
    for variable in program.outputs:
        values = outputs[variable.name]
        if isinstance(variable, Vector):
            (extras or estimates).update(zip(variable.titles, values.T, strict=True))
        else:
            extras[variable.name] = values
    return {**estimates, "lost": inputs["lost"], "status": outputs["status"], **extras}
