"""The renewal observer as it is saved: its gains, its two certificates, and their check.

The whole error has an eigenvalue of 1 in the law's first branch, so it has no worst-case decay.
What is proved instead is that it is stable in mean square under the typical losses, and that the
error of x alone has a common quadratic Lyapunov function in the first branch, or failing that while
nothing is lost. The check needs no solver.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from swobs.designer.analysis.error_system import (
    TYPICAL_SAMPLES,
    ErrorSystem,
    Starts,
    TypicalTraffic,
    step_sizes,
)
from swobs.designer.analysis.mean_square import mean_square_bound
from swobs.designer.analysis.precision import TypicalError
from swobs.designer.analysis.rounding import ErrorDynamics, most_terms
from swobs.designer.arrays import Array, SavedArray
from swobs.designer.design import LossDesign
from swobs.designer.errors import CheckError
from swobs.designer.listing import Listing, NamedGain, loss_set_gain, sets_by_number_lost
from swobs.designer.methods.checks import (
    against_own_spec,
    decoupling_allowance,
    require_decay,
    require_proved,
)
from swobs.designer.methods.renewal import SCOPE
from swobs.designer.methods.renewal.feasibility import unsupported_keys
from swobs.designer.methods.renewal.law import (
    RenewalLaw,
    decoupling_gains,
    first_branch,
    first_branch_graph,
)
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.simulation.conditions import random_walk
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.wording import loss_assumptions

COEFFICIENTS = ("A", "B", "Bd", "C", "D", "u_offset", "y_offset")


class RenewalDesign(LossDesign):
    """The law of Sugimoto, "A Hybrid Approach to Switching Observer ...", with inputs added.

    With s the loss set of sample k, and u and y less their offsets:

        xh[k]   = xi[k] + M[s] (y[k] - D u[k] - C (A xh[k-1] + B u[k-1]))   if at most one is lost
                = xi[k] + Bd dh[k-1]                                        otherwise
        r[k]    = y[k] - D u[k] - C xh[k]
        xi[k+1] = A xh[k] + B u[k] + Lx[s] r[k],    dh[k+1] = dh[k] + Ld[s] r[k]

    The estimates are xh[k] and dh[k]. The columns of lost channels are zero, and are skipped.
    """

    A: SavedArray
    B: SavedArray
    Bd: SavedArray
    C: SavedArray
    M: SavedArray
    L: SavedArray
    """Per loss set, the rows of Lx and then those of Ld."""
    certified_lost: int
    """1 if `state_decay` holds throughout the first branch, or 0 if only while nothing is lost."""
    state_decay: float
    state_factors: SavedArray
    mean_square_decay: float
    mean_square_factors: SavedArray

    @property
    def law(self) -> RenewalLaw:
        """The error system of the rounded coefficients."""
        return RenewalLaw(self.A, self.Bd, self.C, self.M, self.losses)

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            self.require_valid_arithmetic()
            _check_coefficients(self)
            _check_decoupling(self)
            _check_decays(self)

    def error_dynamics(self) -> ErrorDynamics:
        graph, x = first_branch_graph(self.losses, self.certified_lost), self.law.state_blocks
        F, magnitude, rounding = (matrices[:, x, x] for matrices in self.whole_error())
        return ErrorDynamics(graph, F, magnitude, rounding, self.state_factors)

    def whole_error(self) -> tuple[Array, Array, Array]:
        """Return per loss set F, its magnitude, and the bound on its rounding, for all of z."""
        magnitude = self.law.magnitudes(self.L)
        # A term passes y - C p and M, or Bd; the sums that make xh; and then either the prediction,
        # or the residual and L.
        residual = most_terms(self.C, self.D) + 2
        estimate = max(residual + most_terms(self.M), most_terms(self.Bd)) + 2
        onward = max(most_terms(self.A, self.B) + 1, residual + most_terms(self.L) + 1)
        rounding = self.arithmetic.error_bound(magnitude, estimate + onward)
        rounding[:, self.law.last_d] = 0  # a copy
        return self.law.error_matrices(self.L), magnitude, rounding

    def error_system(self) -> ErrorSystem:
        """Return the system of the law's z, with the noises w, v and the change of d."""
        law, plant, noise, (n, q) = self.law, self.working_plant, self.noise, self.Bd.shape
        F, magnitude, rounding = self.whole_error()
        whole = replace(self.error_dynamics(), F=F, magnitude=magnitude, rounding=rounding)
        driven = plant.inverse_basis * noise.state
        sizes = step_sizes(self.spec, self.plant, [plant], noise.sensor, driven)
        w, v, step = np.split(np.eye(n + len(self.C) + q), [n, n + len(self.C)])
        of_x = -self.M * noise.sensor @ v
        G = -law.injection @ self.L @ (self.C @ of_x + noise.sensor[:, None] * v)
        G[:, law.prediction] = self.A @ of_x + driven @ w
        G[:, law.next_d] += noise.disturbance_step[:, None] * step
        # What rounding, and the rest of d that M leaves, add to xh. It goes on through A and L.
        M, C, L, moved = abs(self.M), abs(self.C), abs(self.L), abs(plant.Bd) @ sizes.d
        left = (
            abs(plant.Bd - self.M @ plant.C @ plant.Bd)
            @ sizes.d
            * first_branch(self.losses)[:, None]
        )
        in_x = left + sizes.gamma * (sizes.x + moved + M @ (sizes.y + C @ (sizes.x + moved)))
        residual = in_x @ C.T + sizes.gamma * (sizes.y + C @ sizes.x)
        forced = np.einsum("sij,sj->si", law.injection @ L, residual)
        predicted = sizes.gamma * (abs(self.A) @ sizes.x + abs(self.B) @ sizes.u)
        forced[:, law.prediction] = in_x @ abs(self.A).T + predicted
        forced[:, law.next_d] += sizes.gamma * sizes.d
        S = self.conversions[0]
        of_d = np.tile(np.eye(law.size)[law.next_d], (len(F), 1, 1))
        absolute = RenewalLaw(abs(self.A), abs(self.Bd), C, M, self.losses).state_errors(1.0)
        inverse = np.eye(law.size, n) @ plant.inverse_basis
        start = inverse, sizes.gamma * abs(inverse), np.eye(law.size, n) * sizes.gamma * sizes.x
        return ErrorSystem(
            whole=whole,
            G=G,
            forced=forced,
            names=self.plant.states + plant.disturbances,
            H=np.concatenate([S @ law.state_errors(), of_d], axis=1),
            J=np.pad(S @ of_x, ((0, 0), (0, q), (0, 0))),
            read_rounding=sizes.gamma * np.concatenate([abs(S) @ absolute, of_d], axis=1),
            read_forced=np.pad((in_x + sizes.gamma * sizes.x) @ abs(S).T, ((0, 0), (0, q))),
            starts=Starts(np.zeros(1, np.int64), *(each[None] for each in start)),
            unsized=sizes.unsized,
        )

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        lost = self.losses.traffic()(random, TYPICAL_SAMPLES)
        model = augmented_model(self.working_plant, self.noise, "do", self.spec.observer)
        return TypicalTraffic(self.losses.sets_of(lost)[0], [model], self.noise.sensor, ~lost)

    def survives_rounding(self) -> bool:
        typical = _mean_square_bound(self, *self.whole_error())
        return super().survives_rounding() and typical < 1

    def typical_error(self) -> TypicalError:
        # Its noise is left out, so that only a stall is warned of.
        law, n = self.law, len(self.A)
        F = np.tensordot(self.losses.probabilities, law.error_matrices(self.L), 1)
        own = np.concatenate([self.A.diagonal(), np.zeros(law.size - n)])
        return TypicalError(
            F, 0 * F, own, self.conversions[0] @ np.eye(n, law.size), self.plant.states
        )

    def figures(self) -> dict[str, float | None]:
        return {
            "decay": None,
            "mean_square_decay": self.mean_square_decay,
            "state_decay": self.state_decay,
        }

    def guarantee(self) -> list[str]:
        losses, asked = self.losses, self.spec.observer.decay
        unit = "channel" if all(len(group) == 1 for group in losses.groups) else "group"
        covered = f"at most one {unit}, whichever," if self.certified_lost else "no channel"
        lost = losses.lost_groups.sum(axis=1)
        outside = losses.probabilities[lost > self.certified_lost].sum()
        sentences = [
            f"While {covered} is lost, the error of x shrinks by at least the factor "
            f"{self.state_decay} per sample in the long run, noise aside, however d "
            f"moves. Other samples, {100 * outside:.3g}% of typical traffic, have no worst-case "
            "guarantee, whatever loss.max_lost and loss.max_burst ask.",
            "Under the spec's typical random losses, the errors of x and d are stable in mean "
            "square: noise and changes in d aside, their RMS shrinks by at least the factor "
            f"{self.mean_square_decay} per sample in the long run. This is an average over those "
            "losses, and does not cover other rates or any one sequence.",
            *loss_assumptions(losses),
            self.rounding_sentence("Both decays are"),
            f"The estimate of d can be stale. While at most one {unit} is lost it does not "
            "follow d, and its error keeps an eigenvalue of exactly 1 for any gains. It learns "
            "only from samples with more lost and from their aftermath, and at those samples x "
            "relies on it.",
        ]
        unmet = f", and observer.decay = {asked} is not met" if asked else ""
        return [*sentences, f"So this method has no worst-case decay below 1{unmet}."]

    def listing(self) -> Listing:
        return Listing(
            "The renewal law. With at most one channel lost it infers the disturbance's effect "
            "from the sensors, and with more it uses its last estimate of the disturbance.",
            [
                "x = prediction + M (y - predicted y), with at most one channel lost",
                "the next prediction, and d, move by L (y - C x - D u)",
            ],
            chain(self.basis_listing(), _named_gains(self)),
        )

    def textbook(self, samples: Samples) -> Estimates:
        sets, served = self.losses.sets_of(~np.isfinite(samples.y))
        arrived, infers = self.losses.received[sets] & served[:, None], first_branch(self.losses)
        inputs, (n, q) = samples.u - self.u_offset, self.Bd.shape
        outputs = samples.y - self.y_offset - inputs @ self.D.T
        xh, dh = np.empty((len(samples), n)), np.zeros((len(samples) + 1, q))
        xi = predicted = np.zeros(n)
        for k, (s, u, y) in enumerate(zip(sets, inputs, outputs, strict=True)):
            if infers[s]:
                xh[k] = xi + self.M[s] @ np.where(arrived[k], y - self.C @ predicted, 0)
            else:
                xh[k] = xi + self.Bd @ dh[max(k - 1, 0)]
            residual = np.where(arrived[k], y - self.C @ xh[k], 0)
            predicted = self.A @ xh[k] + self.B @ u
            xi = predicted + self.L[s, :n] @ residual
            dh[k + 1] = dh[k] + self.L[s, n:] @ residual
        return {"x": self.in_users_coordinates(xh), "d": dh[:-1]}

    def simulated_plant(self) -> SimulatedLinearPlant:
        disturbance = random_walk(self.noise.disturbance_step)
        return SimulatedLinearPlant(
            self.working_modes, self.noise, disturbance, self.losses.traffic()
        )


def _check_coefficients(design: RenewalDesign) -> None:
    if reason := unsupported_keys(design.spec.observer):
        raise CheckError(reason)
    plant, losses = design.working_plant, design.losses
    if not plant.disturbances or first_branch(losses).all():
        raise CheckError("The renewal law needs plant.Bd, and two channels that can be lost.")
    for name in COEFFICIENTS:
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    M = decoupling_gains(plant.C, plant.Bd, losses)
    design.require_rounding_of("M", design.M, M, inverted=True)
    design.require_coefficients("L", design.L, (losses.count, sum(plant.Bd.shape), len(plant.C)))
    unused = ~losses.received[:, None, :]
    if (design.L * unused).any() or (design.M * unused).any():
        raise CheckError("L or M has a gain for a lost channel.")
    if design.M[~first_branch(losses)].any():
        raise CheckError("M has a gain outside the first branch.")


def _check_decoupling(design: RenewalDesign) -> None:
    M, C, Bd = (
        design.M[first_branch(design.losses)],
        design.working_plant.C,
        design.working_plant.Bd,
    )
    allowed = decoupling_allowance(M, C, Bd, design.spec.type)
    if not (np.abs(M @ C @ Bd - Bd) <= allowed).all():
        raise CheckError("M does not remove the disturbance throughout the first branch.")


def _check_decays(design: RenewalDesign) -> None:
    if design.certified_lost not in (0, 1):
        raise CheckError("certified_lost must be 0 or 1: the first branch ends there.")
    F, magnitude, rounding = design.whole_error()
    bounds = {
        "state_decay": design.as_claimed(design.error_dynamics()).decay_bound(),
        "mean_square_decay": _mean_square_bound(
            design, F, magnitude, rounding * design.covers_rounding
        ),
    }
    for name, bound in bounds.items():
        require_decay(getattr(design, name), None, name)
        require_proved(name, bound, getattr(design, name))


def _mean_square_bound(design: RenewalDesign, F: Array, magnitude: Array, rounding: Array) -> float:
    losses, factors = design.losses, design.mean_square_factors
    no_memory = np.zeros((1, losses.count), dtype=np.int64)
    return mean_square_bound(losses, no_memory, F, magnitude, rounding, factors)


def _named_gains(design: RenewalDesign) -> Iterator[NamedGain]:
    plant, losses, infers = design.working_plant, design.losses, first_branch(design.losses)
    for s in sets_by_number_lost(losses):
        if infers[s]:
            yield loss_set_gain("M", plant.states, design.M[s], losses, s)
        yield loss_set_gain("L", plant.states + plant.disturbances, design.L[s], losses, s)
