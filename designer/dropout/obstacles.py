"""What rules out an observer while one set of channels stays lost, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from swobs.designer.arrays import Array, Flags, Matrix
from swobs.designer.detectability import zeros
from swobs.designer.detectability.modes import Mode, System, hidden_mode
from swobs.designer.detectability.near_modes import aliased_mode, nearly_hidden_mode
from swobs.designer.dropout.model import TRACKS_DISTURBANCE, Model
from swobs.designer.numerics import exact
from swobs.designer.plant import Plant
from swobs.designer.sampling import hold_time
from swobs.designer.spec.schema import PlantSpec


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A hidden mode, an aliased mode, a zero, or too low a rank of C Bd."""

    kind: Literal["hidden", "aliased", "zero", "rank"]
    proved: bool
    mode: Mode | None = None
    rank: int = 0


@dataclass(frozen=True, eq=False)
class Setting:
    """All that existence depends on. `sets` has a row of received channels per lasting loss."""

    given: PlantSpec
    plant: Plant
    model: Model
    C: Matrix
    sets: Flags
    method: str
    decay: float
    unit: Array
    frequencies: Array

    @cached_property
    def typed(self) -> tuple[Matrix, Matrix]:
        """A and Bd, before any sampling."""
        Bd = np.array(self.given.Bd) if self.plant.disturbances else self.plant.Bd
        return np.array(self.given.A), Bd

    @property
    def dt(self) -> float | None:
        """The sampling interval, if the typed matrices are continuous."""
        return hold_time(self.given)

    @cached_property
    def precision(self) -> float:
        """The relative rounding of the typed numbers."""
        return exact.precision_of(*self.typed, self.C, np.array([self.given.dt]))

    @cached_property
    def system(self) -> System:
        """The typed plant, with each d that the method tracks as a constant.

        A ramp hides no more than the constant that it contains. A sinusoid contains none, and has
        no rational model: here it only stands as an entry that is measured.
        """
        A, Bd = self.typed
        if self.method not in TRACKS_DISTURBANCE:
            return System(A, self.C, self.dt)
        n, q = Bd.shape
        held = np.eye(q, n + q, n) * (self.dt is None)
        C = np.vstack([np.pad(self.C, ((0, 0), (0, q))), np.eye(q, n + q, n)[self.frequencies > 0]])
        return System(np.vstack([np.hstack([A, Bd]), held]), C, self.dt)


def obstacle(setting: Setting, received: Flags) -> Obstacle | None:
    """Return what rules out the method while only these channels arrive."""
    found = _undetectable(setting, received)
    if found is None and setting.method == "uio":
        found = decoupling_obstacle(setting, received)
        return found and _with_proof(setting, received, found)
    return found


def any_obstacle(setting: Setting) -> Obstacle | None:
    """Return an obstacle of some set. Only the largest need a look: more sensors never harm."""
    lost = (~setting.sets).astype(np.float32)
    largest = (lost @ setting.sets.T == 0).sum(axis=1) == 1
    return next(filter(None, (obstacle(setting, row) for row in setting.sets[largest])), None)


def decoupling_obstacle(setting: Setting, received: Flags) -> Obstacle | None:
    """Return what stops the decoupling of d, in floating point."""
    A, Bd, C = setting.plant.A, setting.plant.Bd, setting.C[received]
    unit = setting.unit[: len(A)]
    if (rank := zeros.input_rank(Bd, C, unit)) < Bd.shape[1]:
        return Obstacle("rank", False, rank=rank)
    zero = zeros.slow_zero(A, Bd, C, setting.decay, unit, setting.precision)
    return Obstacle("zero", False, zero) if zero else None


def _with_proof(setting: Setting, received: Flags, found: Obstacle) -> Obstacle:
    (A, Bd), C = setting.typed, setting.C[received]
    if found.mode:
        proved = zeros.has_slow_zero(A, Bd, C, setting.dt, setting.decay)
        return Obstacle("zero", proved, found.mode)
    bound = zeros.input_rank_bound(A, Bd, C, setting.dt)
    return Obstacle("rank", bound < exact.rational(Bd).rank(), rank=found.rank)


def _undetectable(setting: Setting, received: Flags) -> Obstacle | None:
    system, model = setting.system, setting.model
    decay, precision = setting.decay, setting.precision
    rows = np.pad(received, (0, len(system.C) - len(received)), constant_values=True)
    unit = setting.unit[: len(system.A)]
    if mode := hidden_mode(system, rows, decay):
        return Obstacle("hidden", True, mode)
    if mode := aliased_mode(system, rows, decay, unit, precision):
        return Obstacle("aliased", False, mode)
    mode = nearly_hidden_mode(system, rows, decay, unit, precision)
    if not mode and len(system.C) > len(received):
        sampled = System(
            model.Az, np.pad(setting.C, ((0, 0), (0, len(model.Az) - len(setting.C.T))))
        )
        mode = nearly_hidden_mode(sampled, received, decay, setting.unit, precision)
    return Obstacle("hidden", False, mode) if mode else None
