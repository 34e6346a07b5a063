"""The true plant, sampled from the spec's own matrices in long arithmetic."""

import numpy as np
from flint import arb, arb_mat, ctx

_BITS = 400
_MOST_GROWTH = 1e3


def sampled(spec, A, inputs):
    """Return in long double the A and the input matrix of one sample, under a zero-order hold."""
    top = np.hstack([A, inputs])
    if spec.plant.time == "discrete":
        return np.hsplit(top.astype(np.longdouble), [len(A)])
    generator = np.pad(top, ((0, inputs.shape[1]), (0, 0)))
    with ctx.workprec(_BITS):
        balls = (arb_mat(generator.tolist()) * arb(spec.plant.dt)).exp().entries()
        entries = [np.longdouble(float(ball)) + float(ball - float(ball)) for ball in balls]
    return np.hsplit(np.reshape(entries, generator.shape)[: len(A)], [len(A)])


def horizon(transitions, most):
    """Return the number of samples, up to `most`, in which an unstable plant stays in range."""
    radius = np.abs(np.linalg.eigvals(np.asarray(transitions, np.float64))).max()
    return int(np.clip(np.log(_MOST_GROWTH) / np.log(radius), 10, most)) if radius > 1 else most


def times(matrices, rows):
    """Return each matrix times its row."""
    return (matrices * rows[:, None]).sum(axis=2)
