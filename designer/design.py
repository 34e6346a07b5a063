"""The Design: an observer's coefficients with their certificate, which every method delivers.

Each family subclasses it. The base classes hold what families share: the sampled plant, the checks
that saved coefficients are the plant's, the simulation, and the printed summary.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from textwrap import fill
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.arrays import Array, SavedArray, round_to_type
from swobs.designer.errors import CheckError, InputError
from swobs.designer.listing import Listing
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.noise import Noise, resolve_noise
from swobs.designer.model.plant import Plant, sampled_modes
from swobs.designer.model.samples import Estimates, Feedback, Samples
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.simulator import SimulatedPlant, simulate
from swobs.designer.spec.schema import Spec

_WIDTH = 100
_CELL_STYLE = 'style="text-align: left; vertical-align: top; padding: 0.1em 1em 0.1em 0"'


@dataclass(frozen=True)
class _Summary:
    """A design in a few lines, for a terminal or a notebook. Any part may hold users' text."""

    title: str
    facts: dict[str, str]
    sections: dict[str, Sequence[str]]
    """Sentences under each heading."""


class Design(BaseModel, ABC):
    """An observer with its certificate. The fields are exactly what a design file holds.

    Coefficients are stored as the target holds them, already rounded to `spec.type`, so the
    certificate is about the very numbers in the C.

    Public are `method`, `spec`, `notes`, `plant`, `figures`, `guarantee`, `check` and `with_phi`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    method: str
    spec: Spec
    notes: list[str] = []
    """What the designer chose or assumed, for the user to read. Not part of the guarantee."""

    @cached_property
    def modes(self) -> tuple[Plant, ...]:
        """The sampled plant in each of its modes, unrounded."""
        return sampled_modes(self.spec)

    @property
    def plant(self) -> Plant:
        """The sampled plant, or its first mode. All modes have the same sizes and names."""
        return self.modes[0]

    @property
    def needs_mode(self) -> bool:
        """Whether the observer must be told the mode of each sample."""
        return False

    def with_phi(self, phi: Callable[[Array, Array, int], ArrayLike]) -> Self:
        """Return a copy that runs with `phi(x, u, k)` as the nonlinearity of a plant with H."""
        raise InputError("The plant has no H, so phi would have no effect. Add plant.H.")

    def feedback(self, simulated: bool) -> Feedback | None:
        """Return how a caller computes the inputs that depend on the last estimate, if any do.

        Raises InputError if they are known only for the design's own simulation.
        """
        return None

    @abstractmethod
    def check(self) -> None:
        """Prove every claim of `figures` and `guarantee` with no solver, or raise CheckError."""

    @abstractmethod
    def error_dynamics(self) -> ErrorDynamics | None:
        """Return the error's certified recursion, or None if `check` covers rounding itself."""

    @abstractmethod
    def figures(self) -> dict[str, float | None]:
        """Return the certified numbers by name: `decay`, and whatever else the method proves."""

    @abstractmethod
    def guarantee(self) -> list[str]:
        """Return what is certified, in plain sentences."""

    @abstractmethod
    def listing(self) -> Listing:
        """Return the gains by name, for the report."""

    @abstractmethod
    def textbook(self, samples: Samples) -> Estimates:
        """Run the method's recursion in float64 from a zero state, apart from any Program."""

    @abstractmethod
    def simulated_plant(self) -> SimulatedPlant:
        """Return the plant with its typical noise, disturbances, losses and modes."""

    def simulate(
        self, steps: int, seed: int = 0, scenario: Scenario = TYPICAL
    ) -> Iterator[Samples]:
        """Yield `steps` samples in all of the plant: by default under typical noise and losses."""
        return simulate(self.simulated_plant(), steps, seed, scenario)

    def require_coefficients(self, name: str, values: Array, shape: tuple[int, ...]) -> None:
        """Raise CheckError unless `values` has this shape and the target can hold it exactly."""
        if values.shape != shape:
            raise CheckError(f"{name} has the shape {values.shape}, but the spec needs {shape}.")
        if not np.array_equal(values, round_to_type(values, self.spec.type)):
            raise CheckError(f"{name} holds a number that is not a {self.spec.type}.")

    def require_rounding_of(
        self, name: str, values: Array, exact: Array, *, inverted: bool = False
    ) -> None:
        """Raise CheckError unless `values` is `exact`, as the target holds it.

        Another machine may compute `exact` with other last digits. If it comes from an `inverted`
        matrix, those are digits of a row's largest entry, and a check of its own must cover them.
        """
        self.require_coefficients(name, values, exact.shape)
        largest = np.abs(exact).max(axis=-1, keepdims=True, initial=0.0) if inverted else 0.0
        limits = np.finfo(self.spec.type)
        allowed = (float(limits.eps) + 1e-12) * np.abs(exact) + 1e-15 * largest
        if (np.abs(values - exact) > allowed + float(limits.smallest_subnormal)).any():
            raise CheckError(f"{name} is not that of the spec's plant.")

    def __copy__(self) -> Self:
        """Leave out what was cached, which would be stale once the copy's spec is replaced."""
        copy = super().__copy__()
        for name in vars(self).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
        return copy

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return BaseModel.__deepcopy__(self.__copy__(), memo)

    def __repr__(self) -> str:
        return _as_text(self._summary())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return _as_html(self._summary())

    def _summary(self) -> _Summary:
        plant = self.plant
        facts = {
            "dt": f"{plant.dt:g} s",
            "modes": str(len(self.modes)) if self.spec.mode else "",
            "states": ", ".join(plant.states),
            "inputs": ", ".join(plant.inputs),
            "outputs": ", ".join(plant.outputs),
            "disturbances": ", ".join(plant.disturbances),
            **{name: str(value) for name, value in self.figures().items() if value is not None},
        }
        sections = {"Guarantee": self.guarantee(), "Notes": self.notes}
        return _Summary(
            f"{self.spec.name}: method {self.method}, certified in {self.spec.type}",
            {name: fact for name, fact in facts.items() if fact},
            {heading: sentences for heading, sentences in sections.items() if sentences},
        )


class LinearDesign(Design):
    """An observer of the state `x` of a known linear plant, which feedback on `x` can drive."""

    @abstractmethod
    def simulated_plant(self) -> SimulatedLinearPlant:
        """Return the plant, which a closed loop can step."""


class LossDesign(LinearDesign):
    """An observer with gains per loss set. It corrects with y - y_offset - D (u - u_offset)."""

    D: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray

    @cached_property
    def losses(self) -> Losses:
        """The loss sets that index the gains, their typical traffic and their worst case."""
        return resolve_losses(self.spec.loss, self.plant.outputs)

    @cached_property
    def noise(self) -> Noise:
        """The noise that the gains are tuned for."""
        return resolve_noise(self.spec.noise, self.plant)


def _as_text(summary: _Summary) -> str:
    """Return the summary in lines that fit a terminal."""
    width = max(map(len, summary.facts))
    lines = [_wrap_line("", summary.title)]
    lines += [_wrap_line(f"  {name:{width}}  ", fact) for name, fact in summary.facts.items()]
    for heading, sentences in summary.sections.items():
        lines += [f"{heading}:", *(_wrap_line("  - ", sentence) for sentence in sentences)]
    return "\n".join(lines)


def _as_html(summary: _Summary) -> str:
    """Return a fragment that takes a notebook's own colours, and that MathJax leaves alone."""
    rows = "".join(
        f"<tr><th {_CELL_STYLE}>{escape(name)}</th><td {_CELL_STYLE}>{escape(fact)}</td></tr>"
        for name, fact in summary.facts.items()
    )
    sections = "".join(
        f"<p><strong>{escape(heading)}</strong></p>"
        f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"
        for heading, sentences in summary.sections.items()
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 55em">'
        f"<p><strong>{escape(summary.title)}</strong></p>"
        f'<table style="margin-left: 0">{rows}</table>{sections}</div>'
    )


def _wrap_line(start: str, text: str) -> str:
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
    indent = " " * len(start)
    return fill(
        shown, _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )
