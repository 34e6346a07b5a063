"""Multi-rate specs to test with, and the l2 gain computed apart from the designer."""

import numpy as np
from scipy.linalg import block_diag

from support.designs import design_of


def scheduled(periods, offsets=0, **changes):
    return design_of("multirate", loss={"periods": periods, "offsets": offsets}, **changes)


def plant(A, C, Bd=None, **more):
    """Return the changes that replace the example's plant by one with no inputs."""
    return {"A": A, "B": None, "Bd": Bd, "C": C, **more}


def dense_lifted_gain(design, G, sensor, W):
    """Return the peak of the lifted frequency response, formed in full from the gains alone."""
    n, width = len(design.A), G.shape[1] + len(design.C)
    F, drive, H, J = np.eye(n), np.zeros((n, width * len(design.L))), [], []
    for k, L in enumerate(design.L):
        H.append(W @ F)
        J.append(W @ drive)
        a = design.A - L @ design.C
        F, drive = a @ F, a @ drive
        drive[:, k * width : (k + 1) * width] = np.hstack([G, -L * sensor])
    assert np.abs(np.linalg.eigvals(F)).max() < 1
    z = np.exp(1j * np.pi * np.linspace(0, 1, 600) ** 2)[:, None, None]
    response = np.vstack(H) @ np.linalg.solve(z * np.eye(n) - F, drive + 0j) + np.vstack(J)
    return np.linalg.matrix_norm(response, ord=2).max()


def sdp_gamma(design, G, sensor, W):
    """Return the optimum of the semidefinite program of Okajima, Hosoe and Hagiwara."""
    import cvxpy as cp

    (m, n), due = design.C.shape, design.schedule.due
    P = [cp.Variable((n, n), symmetric=True) for _ in due]
    squared, constraints, width = cp.Variable(), [], G.shape[1] + m
    state, noise = np.eye(n + width)[:n], block_diag(np.zeros((n, n)), np.eye(width))
    for k, sampled in enumerate(due):
        Y = cp.Variable((n, m)) @ np.diag(1.0 * sampled)
        step = cp.hstack([P[k] @ design.A - Y @ design.C, P[k] @ G, -Y @ np.diag(sensor)])
        supply = state.T @ (P[k - 1] - W.T @ W) @ state + squared * noise
        constraints.append(cp.bmat([[P[k], step], [step.T, supply]]) >> 0)
    return np.sqrt(cp.Problem(cp.Minimize(squared), constraints).solve(cp.CLARABEL))
