"""The Design: an observer's coefficients with their certificate, which every method delivers.

Each family subclasses it. The base classes hold what families share: the sampled plant, the checks
that saved coefficients are the plant's, the simulation, and the printed summary.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.bounds import Bounds, check_bounds
from swobs.designer.analysis.error_system import ErrorSystem, TypicalTraffic
from swobs.designer.analysis.fastest_decay import fastest_certificates
from swobs.designer.analysis.precision import TypicalError, sensor_warnings, state_warnings
from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics
from swobs.designer.arrays import Array, Flags, Matrix, SavedArray, round_for_target, round_to_type
from swobs.designer.errors import CheckError, InputError
from swobs.designer.guarantee import GuaranteeTable, bounds_table, decay_table
from swobs.designer.listing import Listing, NamedGain
from swobs.designer.model.disturbance import TRACKS_DISTURBANCE, disturbance_frequencies
from swobs.designer.model.losses import Losses, resolve_losses
from swobs.designer.model.noise import Noise, resolve_noise
from swobs.designer.model.plant import Plant, sampled_modes
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.model.samples import Estimates, Feedback, Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.start import drawn_start
from swobs.designer.model.wrap import Wrapping, fold, resolve_wrap
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.simulation.scenario import TYPICAL, Scenario
from swobs.designer.simulation.simulator import SimulatedPlant, simulate
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.shapes import per_entry
from swobs.designer.summary import Summary
from swobs.designer.wording import quote_names

_COARSE_START = 0.1
"""The share of its size by which the rounding of x0 can move the observer's own state."""


class Design(BaseModel, ABC):
    """An observer with its certificate. The fields are exactly what a design file holds.

    Coefficients are stored as the target holds them, already rounded to `spec.type`, so the
    certificate is about the very numbers in the C. It also covers the rounding of each step.

    Public are `method`, `spec`, `notes`, `warnings`, `bounds`, `plant`, `figures`, `guarantee`,
    `check` and `with_phi`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    compensates: ClassVar[bool] = False
    """Whether the family can compensate the rounding of slow states."""

    method: str
    spec: Spec
    notes: list[str] = []
    """What the designer chose or assumed, for the user to read. Not part of the guarantee."""
    warnings: list[str] = []
    """What may surprise the user, each with a way out. Some repeat a note."""
    covers_rounding: bool = True
    """False in a design of format 1, whose figures were proved for exact arithmetic."""
    bounds: Bounds | None = None
    """The error in the user's units. None for "interval", and in a design of format 1."""

    @cached_property
    def modes(self) -> tuple[Plant, ...]:
        """The sampled plant in each of its modes, unrounded."""
        return sampled_modes(self.spec)

    @property
    def plant(self) -> Plant:
        """The sampled plant, or its first mode. All modes have the same sizes and names."""
        return self.modes[0]

    @property
    def arithmetic(self) -> Arithmetic:
        """How the observer computes."""
        return Arithmetic(self.spec.type)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The devices that the observer follows one by one, if it does."""
        return ()

    @property
    def has_long_counters(self) -> bool:
        """Whether the observer counts samples in too many ways for a search to follow."""
        return bool(self.sensors)

    @cached_property
    def wrapping(self) -> Wrapping:
        """The periods of the states and the outputs that wrap."""
        return resolve_wrap(self.spec, self.plant)

    @property
    def idle_pattern(self) -> Flags | None:
        """Per sample of a fixed schedule that the observer follows, the channels not due."""
        return None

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

    def check(self) -> None:
        """Prove `figures`, `guarantee` and each bound with no solver, or raise CheckError."""
        self.check_certificate()
        if self.bounds is None:
            return
        if not self.covers_rounding or (system := self.error_system()) is None:
            raise CheckError("The design has bounds that its certificate cannot prove.")
        check_bounds(self.bounds, system, self.plant.dt)

    @abstractmethod
    def check_certificate(self) -> None:
        """Prove every claim but `bounds`, or raise CheckError."""

    @abstractmethod
    def error_system(self) -> ErrorSystem | None:
        """Return the error with its noise and its rounding, or None if it is not linear."""

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        """Return typical samples, with the labels of `error_system`, if it has one."""
        raise TypeError(f'The method "{self.method}" has no linear error system.')

    @abstractmethod
    def error_dynamics(self) -> ErrorDynamics | None:
        """Return the error's certified recursion, or None if the proof is of another kind."""

    def typical_error(self) -> TypicalError | None:
        """Return the error's mean dynamics and noise, if the observer is a linear filter."""
        return None

    def as_claimed(self, dynamics: ErrorDynamics) -> ErrorDynamics:
        """Return the recursion that the design's figures are about."""
        return dynamics if self.covers_rounding else dynamics.in_exact_arithmetic()

    def survives_rounding(self) -> bool:
        """Return whether the error is proved to decay, at whatever rate, as the C computes it.

        For a design of format 1 this may search for a new certificate, and then checks it.
        """
        dynamics = None if self.covers_rounding else self.error_dynamics()
        if dynamics is None or dynamics.decay_bound() < 1:
            return True
        found = fastest_certificates(dynamics, dynamics.factors[0])
        return any(candidate.decay_bound() < 1 for candidate in found)

    @cached_property
    def rounding_warning(self) -> str | None:
        """What to tell the user of a design of format 1 that `survives_rounding` fails for."""
        if self.covers_rounding or self.survives_rounding():
            return None
        return (
            "An earlier swobs certified this design in exact arithmetic, and no proof was found "
            f"that its error also decays as the C rounds in {self.spec.type}. It may diverge with "
            "status 0. Design it again from its spec, and generate its C again."
        )

    @property
    def headline(self) -> str:
        """The name, the method and what it is certified in."""
        kind = f"exact arithmetic only, not in {self.spec.type}"
        certified = f"certified in {kind if self.rounding_warning else self.spec.type}"
        return f"{self.spec.name}: method {self.method}, {certified}"

    def rounding_sentence(self, subject: str) -> str:
        """Return the guarantee's sentence on rounding. `subject` is for example "This is"."""
        kind = self.spec.type
        if not self.covers_rounding:
            return (
                f"{subject} proved for the coefficients as rounded to {kind}, but in exact "
                "arithmetic. `swobs check` tells whether the error also decays as the C rounds."
            )
        return (
            f"{subject} proved for the C as it runs in {kind}, with room for the rounding of every "
            "operation."
        )

    def precision_warnings(
        self, sizes: Mapping[str, float] | None = None, measured: Mapping[str, float] | None = None
    ) -> list[str]:
        """Return where the type is too coarse for signals of these sizes, or for the spec's.

        `measured` holds those of the outputs apart, as one may have the name of a state.
        """
        given = signal_sizes(self.spec, self.plant)
        sizes, outputs = given if sizes is None else sizes, self.plant.outputs
        levels = per_entry("noise.sensor", self.spec.noise.sensor or [0], len(outputs), "output")
        noise = dict(zip(outputs, levels, strict=True))
        found = sensor_warnings(noise, self.arithmetic, measured or sizes)
        ways = ['set type = "float64"'] * (self.spec.type == "float32")
        if error := self.typical_error():
            found += state_warnings(error, self.arithmetic, sizes)
            if self.compensates and sizes != given:
                ways.append("design it again with these sizes under [range]")
            elif self.compensates and not self.covers_rounding:
                ways.insert(0, "design it again from its spec")
        way_out = ", or ".join([*ways, "measure from an origin near the signal"])
        return [f"{sentence} To avoid that, {way_out}." for sentence in found]

    def arithmetic_notes(self) -> list[str]:
        """Return what the designer did to make the type suffice."""
        return []

    @abstractmethod
    def figures(self) -> dict[str, float | None]:
        """Return the certified numbers by name: `decay`, and whatever else the method proves."""

    @abstractmethod
    def guarantee(self) -> list[str]:
        """Return what is certified, in plain sentences. The first says which cases are covered."""

    def guarantee_table(self) -> GuaranteeTable:
        """Return the guarantee's figures, as every summary shows them."""
        plant = self.plant
        if self.bounds is not None:
            estimates, has_range = plant.states + plant.disturbances, bool(self.spec.range)
            return bounds_table(self.bounds, estimates, self.disturbance_terms(), has_range)
        figures = self.figures()
        return decay_table(
            "each further halving (s)",
            figures.get("state_decay") or figures["decay"] or 0.0,
            plant.dt,
            "That is in the long run. This design holds no bound on the overshoot or on the error "
            "from noise. To get them, design it again from its spec.",
        )

    def disturbance_terms(self) -> str:
        """Return what `bounds` assumes of d, as a clause that follows the one on the noise."""
        return "and for any d" if self.plant.disturbances else ""

    def guarantee_paragraphs(self) -> list[str]:
        """Return the warnings, the table and all terms, for the comment in the C header."""
        table, (covered, *terms) = self.guarantee_table(), self.guarantee()
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [*warnings, covered, "\n".join(table.lines()), " ".join(table.legend), *terms]

    @property
    def other_notes(self) -> list[str]:
        """The notes that are not among the warnings."""
        return [note for note in self.notes if note not in self.warnings]

    @abstractmethod
    def listing(self) -> Listing:
        """Return the gains by name, for the report."""

    @abstractmethod
    def textbook(self, samples: Samples) -> Estimates:
        """Run the method's recursion in float64 from start.state, apart from any Program."""

    @abstractmethod
    def simulated_plant(self) -> SimulatedPlant:
        """Return the plant with its typical noise, disturbances, losses and modes."""

    def simulate(
        self, steps: int, seed: int = 0, scenario: Scenario = TYPICAL
    ) -> Iterator[Samples]:
        """Yield `steps` samples in all of the plant: by default under typical noise and losses.

        An output that wraps comes folded. The truth does not, so that it follows the linear model.
        """
        run = simulate(self.simulated_plant(), steps, seed, self.started(scenario, seed))
        return (replace(each, y=fold(each.y, self.wrapping.outputs)) for each in run)

    def started(self, scenario: Scenario, seed: int) -> Scenario:
        """Return the scenario with a first state that is drawn from [start], unless it has one."""
        if self.spec.start is None or scenario.x0 is not None:
            return scenario
        x0, d0 = np.split(drawn_start(self.spec, self.plant, seed), [len(self.plant.states)])
        if self.method not in TRACKS_DISTURBANCE:
            return replace(scenario, x0=x0)
        lasts = disturbance_frequencies(self.spec.observer, self.plant) == 0
        return replace(scenario, x0=x0, d0=d0 * lasts)

    def require_coefficients(self, name: str, values: Array, shape: tuple[int, ...]) -> None:
        """Raise CheckError unless `values` has this shape and the target can hold it exactly."""
        if values.shape != shape:
            raise CheckError(f"{name} has the shape {values.shape}, but the spec needs {shape}.")
        if not np.array_equal(values, round_to_type(values, self.spec.type)):
            raise CheckError(f"{name} holds a number that is not a {self.spec.type}.")

    def require_rounding_of(
        self,
        name: str,
        values: Array,
        exact: Array,
        *,
        inverted: bool = False,
        slack: Array | float = 0.0,
    ) -> None:
        """Raise CheckError unless `values` is `exact`, as the target holds it.

        Another machine may compute `exact` with other last digits. If it comes from an `inverted`
        matrix, those are digits of a row's largest entry, and a check of its own must cover them.
        """
        self.require_coefficients(name, values, exact.shape)
        largest = np.abs(exact).max(axis=-1, keepdims=True, initial=0.0) if inverted else 0.0
        limits = np.finfo(self.spec.type)
        allowed = (float(limits.eps) + 1e-12) * np.abs(exact) + 1e-15 * largest + slack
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
        return self._summary().as_text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def _summary(self) -> Summary:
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
        table, (covered, *terms) = self.guarantee_table(), self.guarantee()
        sections: dict[str, Sequence[str | GuaranteeTable]] = {
            "Warnings": self.warnings,
            "Guarantee": [covered, table, *table.legend, *terms],
            "Notes": self.other_notes,
        }
        return Summary(
            self.headline,
            {name: fact for name, fact in facts.items() if fact},
            {heading: sentences for heading, sentences in sections.items() if sentences},
        )


class LinearDesign(Design):
    """An observer of the state `x` of a known linear plant, which feedback on `x` can drive."""

    basis: SavedArray | None = None
    """The S of x = S xi, if the observer has coordinates of its own. Its matrices are for xi."""
    compensated: list[int] = []
    """The entries of the observer's state that carry a remainder."""

    @cached_property
    def working_modes(self) -> tuple[Plant, ...]:
        """`modes`, in the observer's coordinates."""
        return self.modes if self.basis is None else sampled_modes(self.spec, self.basis)

    @property
    def working_plant(self) -> Plant:
        """`plant`, in the observer's coordinates."""
        return self.working_modes[0]

    @cached_property
    def conversions(self) -> tuple[Matrix, Matrix]:
        """From the observer's state to x, and back, as the target holds them."""
        plant, kind = self.working_plant, self.spec.type
        forth, back = (
            round_for_target("The basis", S, kind) for S in (plant.basis, plant.inverse_basis)
        )
        return forth, back

    @property
    def arithmetic(self) -> Arithmetic:
        return Arithmetic(self.spec.type, tuple(self.compensated))

    def in_users_coordinates(self, states: Array) -> Array:
        """Return x for each row of the observer's own states."""
        return states if self.basis is None else states @ self.conversions[0].T

    def basis_listing(self) -> list[NamedGain]:
        """Return S for the report, if there is one."""
        rows, columns = self.plant.states, self.working_plant.states
        gain = NamedGain("Coordinates", "S", rows, columns, self.conversions[0], "x = S xi")
        return [] if self.basis is None else [gain]

    def arithmetic_notes(self) -> list[str]:
        notes, kind = [], self.spec.type
        if self.basis is not None:
            notes.append(
                f"The plant's states are too badly conditioned for {kind}, so the observer "
                "computes in coordinates of its own, and converts x0 and x. That costs a "
                "triangular matrix product per step."
            )
            forth, back = map(np.abs, self.conversions)
            if self.arithmetic.roundoff * np.linalg.norm(back @ forth, np.inf) > _COARSE_START:
                notes.append(
                    f"In {kind}, x0 cannot tell these states well apart. After a start from a "
                    "large x0, expect a transient as after one from zero, or worse."
                )
        if self.compensated:
            names = quote_names([self.state_names[i] for i in self.compensated])
            notes.append(
                f"A sample changes {names} too little for {kind}, so the observer carries what "
                "rounding drops from each to the next sample. That costs about four additions each."
            )
        return notes

    @property
    def state_names(self) -> tuple[str, ...]:
        """A name for each entry of the observer's state that can be compensated."""
        return self.working_plant.states

    def require_valid_arithmetic(self) -> None:
        """Raise CheckError unless `basis` and `compensated` suit the plant and the family."""
        if (S := self.basis) is not None:
            if S.shape != self.plant.A.shape or np.triu(S, 1).any() or not S.diagonal().all():
                raise CheckError(
                    "basis must be lower triangular and invertible, with a row per state."
                )
            _ = self.conversions
        allowed = range(len(self.state_names) * self.compensates)
        if self.compensated != sorted(set(self.compensated).intersection(allowed)):
            raise CheckError("compensated must list states that can be, once each and in order.")

    def require_dynamics(self, name: str, values: Array, exact: Matrix) -> None:
        """Raise CheckError unless `values` is `exact`, as `Arithmetic.round_dynamics` gives it."""
        if values.shape != exact.shape:
            self.require_coefficients(name, values, exact.shape)
        identity = self.arithmetic.split_off(len(exact))
        # 1 plus a small change has fewer digits in float64 than the change alone has in float32.
        near_one = identity * np.finfo(np.float64).eps
        self.require_rounding_of(name, values - identity, exact - identity, slack=near_one)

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
