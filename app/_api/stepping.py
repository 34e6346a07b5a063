"""An observer that is called sample by sample, as its C is."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swobs._api.kinds import require_design
from swobs._api.results import Results
from swobs._api.signals import sample_of
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Vector
from swobs.codegen.lowering import lower
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.spec.validation import suggestion

_FURTHER = {
    "mode": "the mode in force from this sample to the next, from 1",
    "phi": "the nonlinearity at the last sample's x and u, or zeros at the first sample",
}


class Observer(Results):
    """The generated C's functions and results, bit for bit, with no compiler.

    `observer["speed"]` is the present value of a column of `swobs run`. A call that raises
    InputError leaves the observer as it was.
    """

    def __init__(self, design: Design, *, x0: ArrayLike | None = None) -> None:
        require_design(design)
        self._program, self._plant = lower(design), design.plant
        self._has_feedthrough = any(mode.D.any() for mode in design.modes)
        self._reference = Reference(self._program)
        self.init(x0)

    def init(self, x0: ArrayLike | None = None) -> None:
        """Start again, from the state `x0` or from zeros."""
        self._reference.init(None if x0 is None else sample_of("x0", x0, self._plant.states))

    def step(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        lost: int | None = None,
        *,
        mode: int | None = None,
        phi: ArrayLike | None = None,
    ) -> int:
        """Call `correct` and then `predict`, and return their statuses joined by OR."""
        u = sample_of("u", u, self._plant.inputs)
        return self.correct(u, y, lost, mode=mode, phi=phi) | self.predict(u)

    def correct(
        self,
        u: ArrayLike | None,
        y: ArrayLike,
        lost: int | None = None,
        *,
        mode: int | None = None,
        phi: ArrayLike | None = None,
    ) -> int:
        """Use this sample's y, and return the status. `u` may be None if D is zero.

        Bit i of `lost` is set when y[i] did not arrive; by default, when it is not finite.
        `mode` and `phi` are for the observers whose C takes them.
        """
        y = sample_of("y", y, self._plant.outputs)
        if u is None and not self._has_feedthrough:
            u = np.zeros(len(self._plant.inputs))
        if lost is None:
            lost = sum(1 << int(channel) for channel in np.flatnonzero(~np.isfinite(y)))
        given = {"u": u, "y": y, "lost": lost, "mode": mode, "phi": phi}
        taken = {parameter.name: parameter for parameter in self._program.correct.parameters}
        for name, meaning in _FURTHER.items():
            if name in taken and given[name] is None:
                raise InputError(f"This observer needs {name}: {meaning}.")
            if name not in taken and given[name] is not None:
                raise InputError(f"This observer takes no {name}. Leave it out.")
        arguments = [
            sample_of(name, given[name], parameter.labels)
            if isinstance(parameter, Vector)
            else _word(name, given[name])
            for name, parameter in taken.items()
        ]
        return self._reference.correct(*arguments)

    def predict(self, u: ArrayLike | None) -> int:
        """Look one sample ahead, under the input that acts until then, and return the status."""
        return self._reference.predict(sample_of("u", u, self._plant.inputs))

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


def _word(name: str, given: object) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) < 1 << 32:
        meaning = _FURTHER.get(name, "bit i is set when y[i] did not arrive")
        raise InputError(f"{name} is {given!r}, but must be an unsigned 32-bit integer: {meaning}.")
    return int(given)
