"""What the peers must compute, in float64, and the check that they do."""

import numpy as np

from swobs.codegen.records import Records
from swobs.designer.errors import CheckError
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.model.samples import Estimates, Samples

TOLERANCE = 1e-3
"""Of each estimate's peak. A peer rounds in float32, in an order of its own."""


def samples_of(records: Records) -> Samples:
    """Return a step's inputs, with NaN for what was lost."""
    u, y = records["u"].astype(np.float64), records["y"].astype(np.float64)
    lost = records["lost"][:, None] >> np.arange(y.shape[1]) & 1
    return Samples(u, np.where(lost, np.nan, y))


def kalman_estimates(design: DropoutDesign, samples: Samples) -> Estimates:
    """Run a Kalman filter from z = 0 and P = Q, with all channels of a sample in one update."""
    A, Q = design.Az, design.model.Q
    z, P, estimates = np.zeros(len(A)), Q, np.empty((len(samples), len(A)))
    for k, (u, y) in enumerate(zip(samples.u - design.u_offset, samples.y, strict=True)):
        seen = np.isfinite(y)
        C, R = design.Cz[seen], np.diag(design.noise.sensor[seen] ** 2)
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        estimates[k] = z + K @ ((y - design.y_offset - design.D @ u)[seen] - C @ z)
        z, P = A @ estimates[k] + design.Bz @ u, A @ (P - K @ C @ P) @ A.T + Q
    n, q = design.plant.Bd.shape
    if design.tracks_disturbance:
        return {"x": estimates[:, :n], "d": estimates[:, n : n + q]}
    return {"x": estimates}


def require_close(who: str, expected: Estimates, outputs: Records) -> None:
    """Raise CheckError unless each estimate is as expected, to within rounding."""
    for name, values in expected.items():
        error, peak = np.abs(outputs[name] - values).max(axis=0), np.abs(values).max(axis=0)
        for i in np.flatnonzero(~(error <= TOLERANCE * peak)):
            raise CheckError(f"{who}: {name}[{i}] is off by {error[i]:.3g}, of {peak[i]:.3g}.")
