"""Normalise the innovations of one segment, beside those of simulated runs in which the model fits.

The observer's error at the segment's start is unknown, and may be huge. Its effect on the
innovations is linear, so it is fitted by least squares and taken out. The simulated runs meet the
same losses and the same fit, and so show what chance alone does: a parametric bootstrap.
"""

from dataclasses import dataclass, replace

import numpy as np

from swobs.designer.analysis.innovations import InnovationModel, Responses, system_responses
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.validation.windows import Segment

_RANK_TOLERANCE = 1e-11
_LEAST_DEVIATION = 0.01
"""Of a sensor's noise. With less, the estimate copies that sensor, and only rounding is left."""
_LARGEST = 1e60
"""Of a normalised innovation, so that sums of its fourth powers stay finite."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """Innovations over their predicted deviations, by sample and output. 0 where not `valid`."""

    first: int
    """The number of the first sample."""
    weight: Array
    valid: Flags
    deviation: Array
    """The predicted standard deviation, in the output's unit."""
    start: Array
    """The part that the error at the start explains."""
    runs: Array
    """The rest. Along a last axis come the log, and then each simulated run."""
    simulated_energy: Array
    """Per output, the simulated runs' mean weighted sum of squares, before the fit."""
    sign_energy: Array
    """Per sensor, the sum of squares over all outputs: as logged, and with its sign reversed."""
    sign_drift: Array
    """The same two for the estimate of d about its mean, per sensor and disturbance."""
    repeats: Array
    """Per output, how many values equal the one before."""


def pack_rows(innovations: Array, y: Array, d: Array, mode: Indices) -> Array:
    """Return the rows that `normalise` takes in a segment."""
    return np.vstack([innovations.T, y.T, d.T, mode]).T


def normalise(model: InnovationModel, segment: Segment, draws: int) -> Residuals:
    """Return the residuals of a segment's samples but the first, which only sets the start."""
    m = len(model.sensor_noise)
    innovations, y, d, mode = np.hsplit(segment.rows, [m, 2 * m, segment.rows.shape[1] - 1])
    lost, modes = np.isnan(y), mode[:, 0].astype(np.int64)
    system, valid = model.system(lost, modes, segment.first), model.predictable(lost, modes)[1:]
    innovations, y, d, weight = innovations[1:], y[1:], d[1:], segment.weight[1:]
    # Per sensor, its own signal and a constant: what reversing it about any level would change.
    v = np.zeros((len(y), m, 2 * m))
    v[:, range(m), range(m)], v[:, range(m), range(m, 2 * m)] = np.nan_to_num(y), 1
    random = np.random.default_rng(segment.first)
    system = replace(system, entry=system.entry[1:])
    found = system_responses(system, model.sensor_noise, v, draws, random)
    deviation = np.sqrt(found.variance[:, :m])
    valid &= np.isfinite(innovations) & np.isfinite(deviation)
    valid &= deviation > _LEAST_DEVIATION * model.sensor_noise

    def normalised(values: Array) -> Matrix:
        ratios = values[:, :m][valid] / deviation[valid][:, None]
        return np.asarray(np.nan_to_num(ratios, copy=False).clip(-_LARGEST, _LARGEST))

    def spread(values: Array) -> Array:
        full = np.zeros((*valid.shape, values.shape[1]))
        full[valid] = values
        return full

    start, logged = normalised(found.to_start), normalised(innovations[:, :, None])
    simulated = normalised(found.to_noise)
    columns = np.hstack([logged, simulated, normalised(found.to_sensors)])
    scale = np.abs(start).max(axis=0, initial=0.0)
    scale[scale == 0] = 1
    fit = np.linalg.lstsq(start / scale, columns, rcond=_RANK_TOLERANCE)[0] / scale[:, None]
    rest = columns - start @ fit
    sensors = slice(1 + draws, None)
    energy, drift = _sign_trials(
        np.hstack([rest[:, :1], rest[:, sensors]]),
        np.linalg.norm(columns[:, -m:], axis=0),
        _d_estimates(found, d, m, np.hstack([fit[:, :1], fit[:, sensors]])),
    )
    return Residuals(
        first=segment.first + 1,
        weight=weight,
        valid=valid,
        deviation=deviation,
        start=spread(logged - rest[:, :1])[:, :, 0],
        runs=spread(rest[:, : 1 + draws]),
        simulated_energy=weight @ spread(np.square(simulated).mean(axis=1)[:, None])[:, :, 0],
        sign_energy=energy,
        sign_drift=drift,
        repeats=(y[1:] == y[:-1]).sum(axis=0),
    )


def _d_estimates(found: Responses, d: Array, outputs: int, fit: Matrix) -> Array:
    """Return -dh and its response to each column of v, less the start's part and the mean."""
    to_sensors = found.to_sensors[:, outputs:]
    logged = -d[:, : to_sensors.shape[1], None]
    values = np.concatenate([logged, to_sensors], axis=2) - found.to_start[:, outputs:] @ fit
    return np.asarray(values - values.mean(axis=0))


def _sign_trials(rest: Matrix, constant_size: Array, d: Array) -> tuple[Array, Array]:
    """Return `sign_energy` and `sign_drift`. Either sign gets the sensor offset that suits it best.

    The columns of `rest` and `d` are the log, each sensor's signal, and each sensor's constant.
    """
    m = len(constant_size)
    energy, drift = np.empty((m, 2)), np.empty((m, d.shape[1], 2))
    for i in range(m):
        used, constant = [0, 1 + i, 1 + m + i], rest[:, 1 + m + i]
        mix = np.array([[1.0, 1.0], [0.0, -2.0], [0.0, 0.0]])
        if np.linalg.norm(constant) > _RANK_TOLERANCE**0.5 * constant_size[i]:
            mix[2] = -(constant @ rest[:, used] @ mix) / (constant @ constant)
        energy[i] = np.square(rest[:, used] @ mix).sum(axis=0)
        drift[i] = np.square(d[:, :, used] @ mix).sum(axis=0)
    return energy, drift
