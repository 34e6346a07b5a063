"""The multi-rate observer as it is saved, what it guarantees, and the check of its certificates.

A schedule's availability automaton is a cycle, and a certificate is a matrix T per phase of it.
With e[k+1] = a[k] e[k] + b[k] n[k], that of the decay shows |T[k+1] a[k] e| <= decay |T[k] e|. That
of the l2 gain is the dissipation inequality of the bounded real lemma, for every e and n:

    |T[k+1] (a[k] e + b[k] n)|^2 + |W e|^2 / gamma^2  <=  |T[k] e|^2 + |n|^2.

Summed over time from e = 0, this is |z| <= gamma |n|. Each inequality bounds the norm of one matrix
per phase, so checking it needs no solver.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.analysis.error_system import (
    SIGMAS,
    TYPICAL_SAMPLES,
    ErrorSystem,
    TypicalTraffic,
    read_directly,
    step_sizes,
)
from swobs.designer.analysis.precision import TypicalError
from swobs.designer.analysis.rounding import ErrorDynamics, most_terms
from swobs.designer.arrays import Array, Flags, SavedArray, transpose_each
from swobs.designer.design import LinearDesign
from swobs.designer.errors import CheckError
from swobs.designer.listing import Listing, NamedGain
from swobs.designer.methods.checks import against_own_spec, require_decay, require_proved
from swobs.designer.methods.multirate import SCOPE
from swobs.designer.methods.multirate.problem import (
    MultirateProblem,
    multirate_problem,
    noise_levels,
)
from swobs.designer.model.availability import Availability, Schedule, resolve_schedule
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.plant import Plant, require_distinct
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.simulation.conditions import white_noise
from swobs.designer.simulation.linear import SimulatedLinearPlant

COEFFICIENTS = ("B", "C", "D", "u_offset", "y_offset")
_PHASES_TO_A_GROUP = 16


class MultirateDesign(LinearDesign):
    """A predictor with a gain per phase of the schedule.

    With u and y less their offsets:

        xh[k+1] = A xh[k] + B u[k] + L[k mod frame] (y[k] - C xh[k] - D u[k])

    The estimate xh[k] has seen y up to k - 1. The columns of L for sensors that are not due are
    zero, and are skipped.
    """

    compensates = True

    A: SavedArray
    B: SavedArray
    C: SavedArray
    D: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray
    offsets: list[int]
    """Per sensor, the first sample at which it is due."""
    L: SavedArray
    gamma: float
    gamma_factors: SavedArray
    decay: float
    decay_factors: SavedArray

    @cached_property
    def schedule(self) -> Schedule:
        """The spec's periods, with the offsets that were given or chosen."""
        return resolve_schedule(self.spec.loss, len(self.plant.outputs)).with_offsets(self.offsets)

    @property
    def idle_pattern(self) -> Flags:
        return ~self.schedule.due

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            self.require_valid_arithmetic()
            _check_coefficients(self)
            problem = multirate_problem(self.spec, self.working_plant, self.A, self.C)
        cycle = self.schedule.availability
        require_decay(self.decay, self.spec.observer.decay)
        require_proved("decay", self.as_claimed(self.error_dynamics()).decay_bound(), self.decay)
        if not proves_gamma(problem, cycle, self.L, self.gamma, self.gamma_factors):
            raise CheckError(
                f"The certificate does not hold: it does not prove gamma {self.gamma}."
            )

    def error_dynamics(self) -> ErrorDynamics:
        A, C, L = self.A, self.C, self.L
        with np.errstate(all="ignore"):
            F, magnitude = A - L @ C, self.arithmetic.magnitude(A) + np.abs(L) @ np.abs(C)
        # A term passes an innovation, with y and its offset, the correction, and the prediction.
        roundings = most_terms(C, self.D) + 2 + most_terms(L) + 1 + most_terms(A, self.B) + 2
        rounding = self.arithmetic.error_bound(magnitude, roundings)
        graph = self.schedule.availability.graph
        return ErrorDynamics(graph, F, magnitude, rounding, self.decay_factors)

    def error_system(self) -> ErrorSystem:
        plant, noise = self.working_plant, noise_levels(self.spec.noise, self.plant)
        problem = multirate_problem(self.spec, plant, self.A, self.C)
        sizes = step_sizes(self.spec, self.plant, [plant], noise.sensor, problem.G)
        forced = sizes.gamma * (np.abs(self.B) @ sizes.u + np.abs(self.L) @ sizes.y)
        G, states = problem.error_system(self.L).b, self.plant.states
        system = read_directly(
            self.error_dynamics(), G, forced, self.conversions[0], states, sizes.x, sizes
        )
        unsized = tuple(name for name in system.unsized if name not in plant.disturbances)
        return replace(system, unsized=unsized)

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        noise, frame = noise_levels(self.spec.noise, self.plant), self.schedule.frame
        model = augmented_model(self.working_plant, noise, self.method, self.spec.observer)
        phases = np.arange(TYPICAL_SAMPLES // frame * frame) % frame
        return TypicalTraffic(phases, [model], noise.sensor, self.schedule.due[phases])

    def typical_error(self) -> TypicalError:
        errors = multirate_problem(self.spec, self.working_plant, self.A, self.C).error_system(
            self.L
        )
        F, noise = errors.a.mean(axis=0), (errors.b @ transpose_each(errors.b)).mean(axis=0)
        return TypicalError(F, noise, self.A.diagonal(), self.conversions[0], self.plant.states)

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay, "gamma": self.gamma}

    def guarantee(self) -> list[str]:
        plant, schedule = self.plant, self.schedule
        times = "; ".join(
            f'"{name}" '
            + (f"at {first}, {first + period}, {first + 2 * period}, ..." if period else "never")
            for name, period, first in zip(
                plant.outputs, schedule.periods, schedule.offsets, strict=True
            )
        )
        noise = noise_levels(self.spec.noise, plant)
        levels = {
            "the disturbance": noise.disturbance,
            "the state noise": noise.state,
            "the sensor noise": noise.sensor,
        }
        inputs = " and ".join(name for name, level in levels.items() if level.any())
        error = "weighted error" if self.spec.observer.weight else "error"
        return [
            f"Counting samples from 0, the sensors are due as follows: {times}",
            f"From a correct start, the l2 norm of the {error} of x is at most "
            f"gamma = {self.gamma} times that of {inputs} together, whatever their shape. Each "
            "entry of those counts in units of its level under [noise], and one whose level is 0 "
            "is taken to be absent.",
            f"From any start, the error shrinks by at least the factor {self.decay} per sample in "
            "the long run, noise aside.",
            self.rounding_sentence("The decay is") + " Gamma counts all rounding as state noise.",
            "Nothing here covers a sample that is due and does not arrive.",
        ]

    def disturbance_terms(self) -> str:
        return f"and any d within {SIGMAS} times noise.disturbance" * bool(self.plant.disturbances)

    def listing(self) -> Listing:
        return Listing(
            "A predictor for sensors on a fixed schedule, with a gain for each phase. The "
            "estimate for a sample has seen the measurements before that sample.",
            ["x[k+1] = A x[k] + B u[k] + L (y[k] - C x[k] - D u[k])"],
            chain(self.basis_listing(), _named_gains(self)),
        )

    def textbook(self, samples: Samples) -> Estimates:
        due, inputs = self.schedule.due, samples.u - self.u_offset
        outputs = samples.y - self.y_offset - inputs @ self.D.T
        xh = np.zeros((len(samples) + 1, len(self.A)))
        for k, (u, y) in enumerate(zip(inputs, outputs, strict=True)):
            phase = k % len(due)
            innovation = np.where(due[phase] & np.isfinite(y), y - self.C @ xh[k], 0)
            xh[k + 1] = self.A @ xh[k] + self.B @ u + self.L[phase] @ innovation
        return {"x": self.in_users_coordinates(xh[:-1])}

    def simulated_plant(self) -> SimulatedLinearPlant:
        noise, idle = noise_levels(self.spec.noise, self.plant), ~self.schedule.due
        return SimulatedLinearPlant(
            self.working_modes, noise, white_noise(noise.disturbance), idle=idle
        )


def proves_gamma(
    problem: MultirateProblem, cycle: Availability, L: Array, gamma: float, factors: Array
) -> bool:
    """Return whether the factors prove that these gains keep the l2 gain within gamma.

    They do if F = [[a, b], [W / gamma, 0]], padded to a square, enlarges no norm |(T e, n)|.
    """
    if not gamma > 0:
        return False
    with np.errstate(all="ignore"):
        errors = problem.error_system(L)
        (frame, n, inputs), outputs = errors.b.shape, len(errors.W)
        size = n + max(inputs, outputs)
        F, padded = np.zeros((frame, size, size)), np.tile(np.eye(size), (frame, 1, 1))
        F[:, :n, :n], F[:, :n, n : n + inputs] = errors.a, errors.b
        F[:, n : n + outputs, :n] = errors.W / gamma
        padded[:, :n, :n] = factors
        magnitude = np.abs(F)
        magnitude[:, :n, :n] = _term_magnitudes(problem, L)
        return bool(edge_gains(cycle.graph, F, padded, magnitude).max() <= 1)


def require_distinct_names(plant: Plant) -> None:
    """Refuse a state named "due", which is the name of the observer's other output."""
    require_distinct("the estimates", (*plant.states, "due"))


def _check_coefficients(design: MultirateDesign) -> None:
    """Raise CheckError unless the model, the offsets and the shape of L are those of the spec."""
    plant = design.working_plant
    require_distinct_names(design.plant)
    design.require_dynamics("A", design.A, plant.A)
    for name in COEFFICIENTS:
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    schedule = resolve_schedule(design.spec.loss, len(plant.outputs))
    if design.spec.loss.offsets == "best" and len(design.offsets) == len(plant.outputs):
        schedule = design.schedule
    if tuple(design.offsets) != schedule.offsets:
        raise CheckError(f"The offsets {design.offsets} do not fit the spec's schedule.")
    design.require_coefficients("L", design.L, (schedule.frame, *plant.C.T.shape))
    if (design.L * ~schedule.due[:, None, :]).any():
        raise CheckError("L has a gain for a sensor that is not due.")
    shape = (schedule.frame, *plant.A.shape)
    if design.gamma_factors.shape != shape:
        raise CheckError(
            f"gamma_factors has the shape {design.gamma_factors.shape}, but the spec needs {shape}."
        )


def _term_magnitudes(problem: MultirateProblem, L: Array) -> Array:
    """Return A - L C as a sum of absolute values, which bounds the rounding in forming it."""
    return np.asarray(np.abs(problem.A) + np.abs(L) @ np.abs(problem.C))


def _named_gains(design: MultirateDesign) -> Iterator[NamedGain]:
    plant, due = design.working_plant, design.schedule.due
    for phase, (L, sampled) in enumerate(zip(design.L, due, strict=True)):
        first = phase - phase % _PHASES_TO_A_GROUP
        group = f"Phases {first} to {min(first + _PHASES_TO_A_GROUP, len(due)) - 1}"
        names = [plant.outputs[i] for i in np.flatnonzero(sampled)]
        caption, remark = f"Phase {phase} of {len(due)}", "" if names else "no sensor is due"
        yield NamedGain(group, "L", plant.states, names, L[:, sampled], caption, remark)
