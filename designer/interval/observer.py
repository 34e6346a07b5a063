"""The interval observer with its rules, and the proofs of what holds for it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from swobs.designer.arrays import SavedArray
from swobs.designer.design import Design
from swobs.designer.interval.claims import check_claims, state_claims
from swobs.designer.interval.model import Model, model_of
from swobs.designer.interval.recursion import run_boxes
from swobs.designer.interval.rules import Rules
from swobs.designer.interval.simulation import simulate_within_bounds
from swobs.designer.losses.sets import Losses, losses_of
from swobs.designer.samples import Estimates, Samples
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.spec.schema import Spec

ENDS = ("low", "high")


class IntervalDesign(Design):
    """Rotondo, Efimov, Cristofaro and Johansen's observers for a plant in an unknown mode.

    The global box of a sample is the intersection of all of `rules` whose signals arrived. The
    box of each mode in the bank takes, per state, the last of its rules whose signals arrived.
    """

    u_offset: SavedArray
    y_offset: SavedArray
    first_box: SavedArray
    """Its low end, then its high end."""
    first_rules: Rules
    """For the first sample, which has no last one: they narrow `first_box` by y[k] alone."""
    rules: Rules
    bank: list[Rules]
    tests: Rules
    """Per channel, a rule whose bounds hold zero if that measurement fits a box of its sample."""
    weights: SavedArray
    decay: float

    @cached_property
    def model(self) -> Model:
        """All that the spec allows the plant to do."""
        return model_of(self.spec)

    @cached_property
    def losses(self) -> Losses:
        """The typical losses, and those under which the widths are certified."""
        return losses_of(self.spec.loss, self.plant.outputs)

    @property
    def bank_kind(self) -> str:
        """One of "none", "local" and "glocal"."""
        return bank_of(self.spec)

    @property
    def horizon(self) -> float:
        """The magnitude beyond which a global bound is reported as infinite."""
        return float(2.0 ** (np.finfo(self.spec.type).maxexp // 2))

    def check(self) -> None:
        check_claims(self)

    def error_dynamics(self) -> None:
        return None

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay}

    def guarantee(self) -> list[str]:
        return state_claims(self)

    def textbook(self, samples: Samples) -> Estimates:
        boxes = run_boxes(self, samples)
        names = ["x", *(f"mode{j + 1}" for j in range(len(self.bank)))]
        return {
            f"{name}_{end}": boxes[:, i, side]
            for i, name in enumerate(names)
            for side, end in enumerate(ENDS)
        }

    def simulate(
        self, steps: int, seed: int = 0, scenario: Scenario = TYPICAL
    ) -> Iterator[Samples]:
        return simulate_within_bounds(self.model, self.modes, self.losses, steps, seed, scenario)


def bank_of(spec: Spec) -> str:
    """Return the kind of bank. Unless the spec says, only a plant with several modes gets one."""
    return spec.observer.bank or ("glocal" if len(spec.mode or ()) > 1 else "none")


def suffix_of(end: str, mode: int | None = None) -> str:
    """Return what follows a state's name in the title of a global bound, or of a mode's."""
    return f"_{end}" if mode is None else f"_{end}_mode{mode}"


def flag_title(mode: int) -> str:
    """Return the name of the flag that says whether a mode fits the data."""
    return f"consistent_mode{mode}"


def column_titles(spec: Spec, states: tuple[str, ...]) -> list[str]:
    """Return the title of each result."""
    modes = range(1, 1 if bank_of(spec) == "none" else len(spec.mode or [None]) + 1)
    suffixes = [suffix_of(end, mode) for mode in (None, *modes) for end in ENDS]
    return [state + suffix for state in states for suffix in suffixes] + [*map(flag_title, modes)]
