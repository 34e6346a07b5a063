"""The observer with gains by age as it is saved, and its check."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from swobs.designer.analysis.precision import TypicalError, augmented_error
from swobs.designer.arrays import Array, Matrix, SavedArray, round_for_target
from swobs.designer.design import LinearDesign
from swobs.designer.errors import CheckError
from swobs.designer.guarantee import GuaranteeTable
from swobs.designer.listing import Listing
from swobs.designer.methods.checks import (
    against_own_spec,
    decoupling_allowance,
    require_decay,
)
from swobs.designer.methods.sensors import SCOPE, statement
from swobs.designer.methods.sensors.certificate import Proof, Regime
from swobs.designer.methods.sensors.claims import Claims, proved_claims, require_claims
from swobs.designer.methods.sensors.recursion import Innovations, Recursion
from swobs.designer.methods.sensors.retrodiction import reachable, require_retrodiction
from swobs.designer.methods.sensors.steps import ErrorSteps
from swobs.designer.methods.sensors.table import (
    STEADY,
    SensorTable,
    can_decouple,
    sensors_in_order,
    table_bytes,
)
from swobs.designer.model.disturbance import (
    AugmentedModel,
    augmented_model,
)
from swobs.designer.model.noise import Noise, resolve_noise
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.model.sensors import Sensor
from swobs.designer.model.start import start_state
from swobs.designer.numerics.scaling import state_scales
from swobs.designer.simulation.conditions import assumed_disturbance
from swobs.designer.simulation.linear import SimulatedLinearPlant


class SensorDesign(LinearDesign):
    """An observer of z = (x, d, the rest of d's model), which uses its sensors one after another.

    For each sample that has arrived, with the age a, and that passes its gate:

        r = y - y_offset - (Cz o + D u)[k-a] - M[a] (z - o[k])
        z = z + G[a] K[cell] r

    and then z = Az z + Bz u. `table` says what a cell is, and `retrodiction` what o and M are. For
    a sensor with no delay, r = y - y_offset - Cz z - D u, and G is I.
    """

    compensates = True

    Az: SavedArray
    Bz: SavedArray
    Cz: SavedArray
    D: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray
    tables: list[SensorTable]
    """One for each of `sensors`."""
    start_covariance: SavedArray
    """Of z before the first sample: that of [start], and large where it gives none."""
    regimes: list[Regime]
    claims: Claims

    @cached_property
    def sensors(self) -> tuple[Sensor, ...]:
        """In the order of their corrections."""
        return sensors_in_order(self.spec, self.plant, self.method)

    @cached_property
    def noise(self) -> Noise:
        """The noise that the gains are tuned for."""
        return resolve_noise(self.spec.noise, self.plant)

    @cached_property
    def model(self) -> AugmentedModel:
        """The model of z, unrounded, with a name for each entry."""
        return augmented_model(self.working_plant, self.noise, self.method, self.spec.observer)

    @cached_property
    def start(self) -> Array:
        """start.state as the target holds it: x in the spec's coordinates, and d if tracked."""
        values = start_state(self.spec, self.plant)[: self.model.disturbance.stop]
        return round_for_target("start.state", values, self.spec.type)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def estimate_names(self) -> tuple[str, ...]:
        """Those of z, with the states as the spec has them."""
        return self.plant.states + self.model.names[self.model.state.stop :]

    @property
    def readout(self) -> Matrix:
        """From z to the estimates of those names."""
        matrix = np.eye(len(self.Az))
        matrix[self.model.state, self.model.state] = self.conversions[0]
        return matrix

    @property
    def decouples(self) -> bool:
        """Whether the first sensor keeps the disturbance out of the state's error."""
        return self.method in ("uio", "hybrid")

    @property
    def table_bytes(self) -> int:
        """The most that the tables take in the C."""
        return table_bytes(self.tables, self.sensors, np.dtype(self.spec.type).itemsize)

    @cached_property
    def error_steps(self) -> ErrorSteps:
        """All that the observer does to its error."""
        return ErrorSteps(self.Az, self.Bz, self.Cz, self.arithmetic, self.sensors, self.tables)

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            self.require_valid_arithmetic()
            self._check_coefficients()
            self._check_decoupling()
            units = self.claims.units(self.estimate_names)
            proof = Proof(self.error_steps, self.regimes, self.readout / units[:, None])
            require_decay(self.claims.decay, self.spec.observer.decay)
            require_claims(self.claims, proved_claims(proof, self.sensors, self.plant.dt))

    def error_system(self) -> None:
        """Return None: the certificate's norms follow counters, which no graph could hold."""

    def error_dynamics(self) -> None:
        return None

    def typical_error(self) -> TypicalError:
        F, noise = self.Az, self.model.Q
        for sensor, table in zip(self.sensors, self.tables, strict=True):
            share, bucket = (1 - sensor.loss) / sensor.period, table.hold + round(sensor.period)
            K = table.K[table.rows[0, STEADY, table.bucket_of(bucket)]]
            kept = np.eye(len(F)) - share * K @ table.retrodiction[0]
            passed = K * self.noise.sensor[list(sensor.channels)]
            F, noise = kept @ F, kept @ noise @ kept.T + share * passed @ passed.T
        return augmented_error(self.model, self.plant, F, noise)

    def figures(self) -> dict[str, float | None]:
        outages = [each.overlapping.recovery.proved or 0.0 for each in self.claims.outages if each]
        return {"decay": self.claims.decay, **({"recovery_time": max(outages)} if outages else {})}

    def guarantee(self) -> list[str]:
        sentences = statement.guarantee(self.claims, self.sensors, self.tables, self.plant.dt)
        if self.decouples:
            sentences.append(statement.decoupling_sentence(self.sensors))
        if self.wrapping:
            sentences.append(statement.WRAP_SENTENCE)
        return [*sentences, self.rounding_sentence("This is")]

    def guarantee_table(self) -> GuaranteeTable:
        shown = self.estimate_names[: self.model.disturbance.stop]
        return statement.guarantee_table(self.claims, self.sensors, shown)

    def listing(self) -> Listing:
        gains = statement.steady_gains(self.model.names, self.plant, self.sensors, self.tables)
        return Listing(
            statement.DESCRIPTION, statement.EQUATIONS, chain(self.basis_listing(), gains)
        )

    def textbook(self, samples: Samples) -> Estimates:
        return replace(self.model, basis=self.conversions[0]).split(self._run(samples)[0])

    def innovations(self, samples: Samples) -> Innovations:
        """Return those of `textbook`, with their tabulated standard deviations."""
        return self._run(samples)[1]

    def _run(self, samples: Samples) -> tuple[Array, Innovations]:
        start, n = np.pad(self.start, (0, len(self.Az) - len(self.start))), len(self.plant.A)
        start[:n] = self.conversions[1] @ start[:n]
        recursion = Recursion(
            self.Az, self.Bz, self.Cz, self.D, self.sensors, self.tables, self.wrapping
        )
        return recursion.run(
            start, samples.u - self.u_offset, samples.y - self.y_offset, samples.age
        )

    def simulated_plant(self) -> SimulatedLinearPlant:
        disturbance = assumed_disturbance(self.method, self.spec.observer, self.plant, self.noise)
        return SimulatedLinearPlant(
            self.working_modes, self.noise, disturbance, sensors=self.sensors
        )

    def _check_coefficients(self) -> None:
        model, size = self.model, len(self.model.Az)
        self.require_dynamics("Az", self.Az, model.Az)
        for source, names in ((model, ("Bz", "Cz")), (self.plant, ("D", "u_offset", "y_offset"))):
            for name in names:
                self.require_rounding_of(name, getattr(self, name), getattr(source, name))
        if len(self.tables) != len(self.sensors) or self.start_covariance.shape != (size, size):
            raise CheckError(
                "The design needs a table for each sensor, and a start for each state."
            )
        if self.wrapping and self.basis is not None:
            raise CheckError("A design with plant.wrap cannot have a basis.")
        estimates = len(self.start) * bool(self.spec.observer.sigma)
        scales = state_scales(model.Az, model.Q, model.Cz, self.noise.sensor**2)
        wrapped = np.flatnonzero(self.wrapping.states)
        for i, (sensor, table) in enumerate(zip(self.sensors, self.tables, strict=True)):
            table.require_well_formed(self.sensors, i, size, estimates)
            for name in ("K", "spread", "sigma", "retrodiction", "advance", "fast"):
                if (values := getattr(table, name)) is not None:
                    self.require_coefficients(name, values, values.shape)
            C, M = self.Cz[list(sensor.channels)], table.retrodiction
            _require_pattern(sensor, table, self.Az, C)
            roundoff = self.arithmetic.roundoff
            require_retrodiction(self.Az, C, table.fast, M, table.ages, roundoff, scales)
            is_exact = sensor.ages[1] or (table.fast is None and np.array_equal(M[0], C))
            if not is_exact or (M[..., wrapped] != C[:, wrapped]).any():
                raise CheckError(f'The outputs of "{sensor.name}" are not those of the plant.')

        for table in self.tables:
            if any(table.follows >> j & 1 and each.follows for j, each in enumerate(self.tables)):
                raise CheckError("A sensor that follows another cannot be followed itself.")

    def _check_decoupling(self) -> None:
        if not self.decouples:
            return
        sensor, table, plant = self.sensors[0], self.tables[0], self.working_plant
        K = table.K[table.rows[table.contexts[0], STEADY, table.bucket_of(1)], self.model.state]
        C = plant.C[list(sensor.channels)]
        allowed = decoupling_allowance(K, C, plant.Bd, self.spec.type)
        allowed += 1e-9 * allowed.max(axis=0, initial=0.0)
        if (
            not can_decouple(sensor, self.plant)
            or (abs(K @ C @ plant.Bd - plant.Bd) > allowed).any()
        ):
            raise CheckError(f'The gain of "{sensor.name}" does not decouple the disturbance.')


def _require_pattern(sensor: Sensor, table: SensorTable, A: Matrix, C: Matrix) -> None:
    """Require zeros where every power of A has them: by those, the input response omits states."""
    pattern = reachable(A)
    allowed = {"advance": pattern, "fast": pattern, "retrodiction": (C != 0) @ pattern}
    for name, entries in allowed.items():
        if (values := getattr(table, name)) is not None and (values * ~entries).any():
            raise CheckError(f'The {name} of "{sensor.name}" lacks the pattern of the plant.')
