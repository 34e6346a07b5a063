"""The mean covariance of a designed observer's error, sample by sample, under independent losses.

It is exact over a few samples, as it is kept apart for each state of the gains' memory. Over many,
the mean error matrix is raised to a power, and the spread about it is taken as constant noise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.kalman import innovation_covariance
from swobs.designer.arrays import Array, Indices, Matrix, spectral_radius, transpose_each
from swobs.designer.methods.dropout.design import DropoutDesign

_EXACT_STEPS = 3
"""After each jump, for the fast part of the error to settle."""
_MAX_SETS = 64
"""The most loss sets to follow. The rarest are left out."""
_TIME_CONSTANTS = 12
_RATE_FACTORS = (1.0, 0.5, 0.1)
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Moments:
    """Per state h of the memory: its probability, and E[e e'] over the cases in which it holds."""

    share: Array
    P: Array

    @property
    def total(self) -> Matrix:
        """The covariance of the predicted error e."""
        return np.asarray(self.P.sum(axis=0))

    def with_covariance(self, P: Matrix) -> Moments:
        """Return the same shares, with this covariance in every state."""
        return Moments(self.share, self.share[:, None, None] * P)


@dataclass(frozen=True, eq=False)
class ErrorRecursion:
    """The error under the steady gains, with loss sets that are drawn with these `chances`."""

    design: DropoutDesign
    chances: Array
    added: Matrix | float = 0.0
    """A further gain, for the channels that arrive."""
    noise: float = 1.0
    """A factor on the variance of all noise."""
    blind: bool = False
    """Whether nothing is corrected, as when a reliable channel is lost."""

    @cached_property
    def mean_correction(self) -> Matrix:
        """The mean of I - K C."""
        weights = np.outer(self.stationary_share, self._weights)
        return np.tensordot(weights, self._kept)

    @cached_property
    def mean_step(self) -> Matrix:
        """The mean matrix that takes one predicted error to the next."""
        return self.design.Az @ self.mean_correction

    @cached_property
    def stationary_share(self) -> Array:
        """The probability of each state of the memory, in the long run."""
        share = np.eye(len(self.design.memory))[0]
        for _ in self.design.memory:
            share = self._next_share(share)
        return np.asarray(share)

    def corrected(self, moments: Moments) -> Matrix:
        """Return the covariance of the error once this sample has been used."""
        return np.asarray(self._corrected(moments).sum(axis=(0, 1)))

    def step(self, moments: Moments) -> Moments:
        """Return the moments one sample later."""
        A, gathered = self.design.Az, np.zeros_like(moments.P)
        np.add.at(gathered, self.design.memory[:, self._sets], self._corrected(moments))
        share = self._next_share(moments.share)
        return Moments(share, A @ gathered @ A.T + share[:, None, None] * self._Q)

    def advance(self, moments: Moments, samples: int) -> Moments:
        """Return the moments so many samples later."""
        if samples > 3 * _EXACT_STEPS:
            for _ in range(_EXACT_STEPS):
                moments = self.step(moments)
            moments, samples = self._jump(moments, samples - 2 * _EXACT_STEPS), _EXACT_STEPS
        for _ in range(samples):
            moments = self.step(moments)
        return moments

    def steady(self) -> Moments | None:
        """Return the moments in the long run, or None if they do not settle."""
        if (radius := spectral_radius(self.mean_step)) >= 1:
            return None
        share, samples, elapsed = self.stationary_share, 4, 0
        moments = Moments(share, share[:, None, None] * self._Q)
        while elapsed < max(_TIME_CONSTANTS / (1 - radius), 60):
            moments, elapsed = self.advance(moments, samples), elapsed + samples
            samples += samples // 4
        later = self.advance(moments, samples)
        return later if (later.total.diagonal() <= 1.05 * moments.total.diagonal()).all() else None

    def with_best_added_gain(self, moments: Moments) -> ErrorRecursion:
        """Return the recursion whose added gain minimises the covariance after this sample.

        With G the arrivals, S the innovations' covariance and K the steady gain, it is
        E[(P C' - K S) G] inv(E[G S G]). With no losses, K plus that is the Kalman gain.
        """
        C, arrives = self.design.Cz, self.design.losses.received[self._sets]
        S = C @ moments.P @ C.T + moments.share[:, None, None] * np.diag(self._R)
        missed = (moments.P @ C.T)[:, None] - self.design.K[:, self._sets] @ S[:, None]
        cross = np.einsum("s,sj,hsij->ij", self._weights, arrives, missed)
        together = np.einsum("s,si,sj->ij", self._weights, arrives, arrives)
        return replace(self, added=cross @ inverse_covariance(together * S.sum(axis=0)))

    @cached_property
    def _sets(self) -> Indices:
        likeliest = np.argsort(-self.chances, kind="stable")[:_MAX_SETS]
        return likeliest[self.chances[likeliest] > 0]

    @cached_property
    def _weights(self) -> Array:
        return np.asarray(self.chances[self._sets] / self.chances[self._sets].sum())

    @cached_property
    def _K(self) -> Array:
        arrives = self.design.losses.received[self._sets, None] & (not self.blind)
        return np.asarray((self.design.K[:, self._sets] + self.added) * arrives)

    @cached_property
    def _kept(self) -> Array:
        return np.asarray(np.eye(len(self.design.Az)) - self._K @ self.design.Cz)

    @cached_property
    def _Q(self) -> Matrix:
        return self.noise * self.design.model.Q

    @cached_property
    def _R(self) -> Array:
        return self.noise * self.design.noise.sensor**2

    @cached_property
    def _passed_noise(self) -> Array:
        return np.asarray(self._K * self._R @ transpose_each(self._K))

    def _next_share(self, share: Array) -> Array:
        following = self.design.memory[:, self._sets].ravel()
        return np.bincount(following, np.outer(share, self._weights).ravel(), len(share)).astype(
            float
        )

    def _corrected(self, moments: Moments) -> Array:
        carried = self._kept @ moments.P[:, None] @ transpose_each(self._kept)
        noise = moments.share[:, None, None, None] * self._passed_noise
        return np.asarray(self._weights[:, None, None] * (carried + noise))

    def _jump(self, moments: Moments, samples: int) -> Moments:
        F, P = self.mean_step, moments.total
        W = self.step(moments).total - F @ P @ F.T
        return moments.with_covariance(positive_part(after_steps(F, W, P, samples)))


def typical_recursion(design: DropoutDesign) -> tuple[ErrorRecursion, Moments]:
    """Return the recursion under the spec's loss rates, and its steady moments.

    Where rare outages make the mean unbounded, the rates are lowered until it is not.
    """
    losses = design.losses
    for factor in _RATE_FACTORS:
        typical = ErrorRecursion(design, replace(losses, rates=factor * losses.rates).probabilities)
        if (steady := typical.steady()) is not None:
            return typical, steady
    lossless = ErrorRecursion(design, np.eye(losses.count)[0])
    F, share = lossless.mean_step, lossless.stationary_share
    W = lossless.step(Moments(share, np.zeros((len(share), *F.shape)))).total
    return lossless, Moments(share, share[:, None, None] * after_steps(F, W, W, 2**50))


def after_steps(F: Matrix, W: Matrix, P: Matrix, samples: int) -> Matrix:
    """Return P after so many steps of P = F P F' + W, by doubling."""
    while samples:
        if samples & 1:
            P = F @ P @ F.T + W
        F, W, samples = F @ F, F @ W @ F.T + W, samples >> 1
    return P


def kalman_gain(P: Matrix, C: Matrix, R: Array) -> Matrix:
    """Return P C' inv(C P C' + R), also where an innovation has no variance."""
    return P @ C.T @ inverse_covariance(innovation_covariance(P, C, R))


def inverse_covariance(P: Array) -> Array:
    """Return the inverse of each covariance, with a ridge that does not depend on the units."""
    scale = _scales(P)
    return np.asarray(np.linalg.inv(P / scale + _RIDGE * np.eye(P.shape[-1])) / scale)


def positive_part(P: Matrix) -> Matrix:
    """Return a symmetric matrix without its negative eigenvalues, once it is scaled."""
    if not np.isfinite(P).all():
        return P
    scale = _scales(P)
    values, vectors = np.linalg.eigh(P / scale)
    return np.asarray(vectors * values.clip(0) @ vectors.T * scale)


def _scales(P: Array) -> Array:
    deviations = np.sqrt(np.abs(np.linalg.diagonal(P)))
    deviations = np.where(deviations > 1e-140, deviations, 1.0)
    return np.asarray(deviations[..., :, None] * deviations[..., None, :])
