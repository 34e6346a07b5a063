"""A design's error beside the Kalman filter's, by simulation. The benchmarks use it too.

Nothing here comes from the designer's covariance code. Both errors are simulated directly, with
the same noise and losses, since the state of an unstable plant would overflow.
"""

from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.dropout.design import DropoutDesign

_DRAWS = 8
"""Noise sequences per loss sequence. They share the Kalman filter's gains."""


@dataclass(frozen=True, eq=False)
class Errors:
    """Mean squared errors, per run and state."""

    observer: Array
    kalman: Array

    @property
    def ratio(self) -> float:
        """The observer's RMS state error over the Kalman filter's."""
        return float(np.sqrt(self.observer.sum() / self.kalman.sum()))

    @property
    def standard_error(self) -> float:
        """Of `ratio`, from the spread between the runs."""
        residual = (self.observer - self.ratio**2 * self.kalman).sum(axis=1)
        spread = residual.std(ddof=1) * np.sqrt(len(residual))
        return float(spread / self.kalman.sum() / (2 * self.ratio))


def simulated_errors(design: DropoutDesign, runs: int = 32, steps: int = 1500) -> Errors:
    """Simulate independent losses from a known state, and leave out the first third.

    d is a random walk if the design tracks it, and white noise if not.
    """
    A, C, noise_input = _true_model(design)
    Q, sensor, losses = noise_input @ noise_input.T, design.noise.sensor, design.losses
    R, random = np.diag(sensor**2), np.random.default_rng(0)
    errors = np.zeros((2, runs, len(A), _DRAWS))
    P, h = np.zeros((runs, *A.shape)), np.zeros(runs, dtype=np.int64)
    squares, settling = np.zeros(errors.shape[:3]), steps // 3
    for step in range(steps):
        lost = random.random((runs, len(losses.rates))) < losses.rates
        sets = lost @ (1 << np.arange(len(losses.rates)))
        seen, P = losses.received[sets, :, None] * C, A @ P @ A.T + Q
        kalman_gain = np.linalg.solve(seen @ P @ seen.mT + R, seen @ P).mT
        correction = np.eye(len(A)) - kalman_gain @ seen
        P = correction @ P @ correction.mT + kalman_gain @ R @ kalman_gain.mT
        w = noise_input @ random.normal(size=(runs, noise_input.shape[1], _DRAWS))
        v = sensor[:, None] * random.normal(size=(runs, len(C), _DRAWS))
        errors = A @ errors + w
        innovations = losses.received[sets, :, None] * (C @ errors + v)
        errors -= np.stack([design.K[h, sets], kalman_gain]) @ innovations
        h = design.memory[h, sets]
        if step >= settling:
            squares += (errors**2).mean(axis=-1)
    return Errors(*squares[..., : len(design.plant.A)] / (steps - settling))


def _true_model(design: DropoutDesign) -> tuple[Matrix, Matrix, Matrix]:
    """Return A, C, and the matrix through which unit white noise drives the state."""
    plant, noise = design.plant, design.noise
    if not design.tracks_disturbance:
        return plant.A, plant.C, np.hstack([np.diag(noise.state), plant.Bd * noise.disturbance])
    n, q = plant.Bd.shape
    A = np.block([[plant.A, plant.Bd], [np.zeros((q, n)), np.eye(q)]])
    C = np.pad(plant.C, ((0, 0), (0, q)))
    return A, C, np.diag(np.concatenate([noise.state, noise.disturbance_step]))
