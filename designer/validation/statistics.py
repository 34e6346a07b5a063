"""Test each output's residuals for their size, their whiteness and the sensor's sign.

A test fails only if the log is far off, and also beyond what the simulated runs put down to chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Array
from swobs.designer.validation.residuals import Residuals

_LEAST_MISFIT, _MOST_MISFIT = 0.5, 1.5
_MOST_CORRELATION = 0.3
"""Of the autocorrelation's distance from the predicted one."""
_DEVIATIONS = 5.0
"""How many standard deviations of chance a result must be off by."""
_MAX_LAG, _VALUES_PER_LAG = 20, 4
MIN_VALUES = 4
"""Degrees of freedom that the fit of the start must leave to an output."""
_SIGN_EVIDENCE = 20.0
"""Twice the log-likelihood ratio at which a sensor counts as reversed."""
_SIGN_DRIFT = 25.0
"""Or the factor by which reversing it shrinks the variance of an estimated disturbance."""


@dataclass(frozen=True, eq=False)
class OutputFit:
    """How one output's innovations compare with their prediction."""

    misfit: float
    """The RMS of the innovations, each over its predicted standard deviation."""
    simulated: Array
    """The misfit of each simulated run."""
    count: int
    repeated: float
    """The share of values that equal the one before."""
    autocorrelation: Array
    """From lag 1 on. Lags count the values that arrived."""
    expected: Array
    """The autocorrelation if the model fits. It is zero only under a Kalman filter's gains."""
    scatter: Array
    """Its standard deviation if the model fits."""

    @property
    def is_far_off(self) -> bool:
        """Whether the misfit is. The cube root of a mean square is nearly Gaussian."""
        root, chance = self.misfit ** (2 / 3), self.simulated ** (2 / 3)
        is_significant = abs(root - chance.mean()) > _DEVIATIONS * chance.std(ddof=1)
        return bool(is_significant and not _LEAST_MISFIT <= self.misfit <= _MOST_MISFIT)

    @property
    def correlated_lag(self) -> int | None:
        """The lag at which the autocorrelation is farthest off, if it is far off at any."""
        distance = np.abs(self.autocorrelation - self.expected)
        is_off = distance > np.maximum(_MOST_CORRELATION, _DEVIATIONS * self.scatter)
        return int((distance * is_off).argmax()) + 1 if is_off.any() else None


def output_fit(segments: Sequence[Residuals], output: int) -> OutputFit | None:
    """Return an output's statistics, or None if it has too few values."""
    arrived = [each.valid[:, output] for each in segments]
    runs = np.vstack([s.runs[rows, output] for s, rows in zip(segments, arrived, strict=True)])
    weight = np.concatenate([s.weight[rows] for s, rows in zip(segments, arrived, strict=True)])
    if len(runs) < MIN_VALUES:
        return None
    runs *= np.sqrt(weight)[:, None]
    energy = np.square(runs).sum(axis=0)
    left_by_fit = energy[1:].mean() / sum(each.simulated_energy[output] for each in segments)
    if not left_by_fit * len(runs) >= MIN_VALUES:
        return None
    misfits = np.sqrt(energy / (left_by_fit * weight.sum()))
    correlation = autocorrelation(runs)
    variance = correlation[:, 1:].var(axis=1, ddof=1)
    return OutputFit(
        misfit=float(misfits[0]),
        simulated=misfits[1:],
        count=len(runs),
        repeated=sum(each.repeats[output] for each in segments) / len(runs),
        autocorrelation=correlation[:, 0],
        expected=correlation[:, 1:].mean(axis=1),
        scatter=np.sqrt(np.maximum(variance, variance.mean())),
    )


def autocorrelation(runs: Array) -> Array:
    """Return that of each column about 0, with a row for each lag that its length allows."""
    lags = range(1, min(_MAX_LAG, len(runs) // _VALUES_PER_LAG) + 1)
    products = np.array([np.einsum("ki,ki->i", runs[lag:], runs[:-lag]) for lag in lags])
    energy = np.square(runs).sum(axis=0)
    return np.asarray(products / np.where(energy > 0, energy, 1))


def reversed_sensors(segments: Sequence[Residuals]) -> list[int]:
    """Return the sensors of which the log fits clearly better with the other sign.

    Either the innovations shrink, or they stay and an estimated disturbance all but vanishes.
    Only those about as good as the best are returned: the log cannot tell them apart.
    """
    count = sum(int(each.valid.sum()) for each in segments)
    simulated = np.sum([np.square(each.runs[:, :, 1:]).sum(axis=(0, 1)) for each in segments], 0)
    if not simulated.mean() >= MIN_VALUES:
        return []
    # Correlated innovations hold less evidence than as many independent ones.
    freedom = min(count, simulated.mean(), 2 * simulated.mean() ** 2 / simulated.var(ddof=1))
    logged, flipped = np.sum([each.sign_energy for each in segments], axis=0).T
    evidence = np.nan_to_num(freedom * np.log(logged / flipped))
    drift = np.sum([each.sign_drift for each in segments], axis=0)
    explains_d = (drift[:, :, 0] > _SIGN_DRIFT * drift[:, :, 1]).any(axis=1) & (evidence > 0)
    suspects = np.flatnonzero((evidence > _SIGN_EVIDENCE) | explains_d)
    as_good = flipped[suspects].min(initial=np.inf) * np.exp(_SIGN_EVIDENCE / freedom)
    return [int(i) for i in suspects if flipped[i] <= as_good]
