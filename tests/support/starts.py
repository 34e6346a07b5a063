"""Many short runs of a dropout observer's compiled C, each from a start drawn from [start]."""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import episode
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.designer.model.samples import Samples, concatenate_samples


@dataclass(frozen=True)
class Runs:
    """Indexed by run, sample and estimate or channel."""

    error: np.ndarray
    sigma: np.ndarray | None
    lost: np.ndarray
    kalman_error: np.ndarray
    kalman_sigma: np.ndarray

    def yardstick(self, samples=slice(None)):
        """Return per estimate its error over the Kalman filter's, both in that filter's sigmas."""
        own, best = (each / self.kalman_sigma for each in (self.error, self.kalman_error))
        return rms(own[:, samples]) / rms(best[:, samples])


def rms(values):
    return np.sqrt(np.mean(np.square(values).reshape(-1, values.shape[-1]), axis=0))


def on_the_c(design, runs):
    """Return the outputs for each of these `Samples`, from init with NULL."""
    program, scripts = lower(design), []
    for samples in runs:
        scripts.append(episode(program, len(samples)))
        scripts[-1]["inputs"] = inputs_of(program, samples)
    with running_on_host(program) as host:
        return host.play(np.concatenate(scripts)).reshape(len(runs), -1)


def started_runs(design, steps, count, also_lost=False):
    """Return the runs beside a textbook Kalman filter. start.sigma must name every estimate."""
    runs = []
    for seed in range(count):
        run = concatenate_samples(design.simulate(steps, seed))
        runs.append(Samples(run.u, np.where(also_lost, np.nan, run.y), run.truth))
    outputs, model = on_the_c(design, runs), design.model
    parts = ["x", "d"] if design.tracks_disturbance else ["x"]
    true = np.array([np.hstack([run.truth[part] for part in parts]) for run in runs])
    u, y = np.array([run.u for run in runs]), np.array([run.y for run in runs])
    start = design.spec.start
    z = np.tile([(start.state or {}).get(name, 0.0) for name in model.names], (count, 1))
    P = np.tile(np.diag([start.sigma[name] ** 2 for name in model.names]), (count, 1, 1))
    best, sigma = np.empty_like(true), np.empty_like(true)
    for k in range(steps):
        for c, R, measured in zip(model.Cz, design.noise.sensor**2, y[:, k].T, strict=True):
            K = P @ c / (c @ P @ c + R)[:, None] * np.isfinite(measured)[:, None]
            z = z + K * np.nan_to_num(measured - z @ c)[:, None]
            F = np.eye(len(c)) - K[:, :, None] * c
            P = F @ P @ F.swapaxes(1, 2) + R * K[:, :, None] * K[:, None]
        best[:, k], sigma[:, k] = z, np.sqrt(np.linalg.diagonal(P))
        z, P = z @ model.Az.T + u[:, k] @ model.Bz.T, model.Az @ P @ model.Az.T + model.Q

    def joined(suffix):
        return np.concatenate([outputs[part + suffix] for part in parts], axis=2)

    reported = joined("_sigma") if design.sigma else None
    return Runs(joined("") - true, reported, np.isnan(y), best - true, sigma)
