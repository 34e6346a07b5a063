"""A method that has no rival for its plant, beside a Kalman filter on its own simulation."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.comparison.estimators import KALMAN
from swobs.designer.comparison.results import Comparison, MethodResult
from swobs.designer.comparison.riccati import Filter
from swobs.designer.comparison.scores import MeanSquare, Score, ratio
from swobs.designer.design import Design
from swobs.designer.numerics.recursion import responses
from swobs.designer.plant import Plant
from swobs.designer.progress import Progress
from swobs.designer.samples import Estimates, Samples, joined

_SCENARIO = "simulated"
_WARM_UP, _LONGEST = 500, 5000
_BASELINE = (
    "a time-varying Kalman filter that has seen each sample's y, is told the true mode, and takes "
    "all that its model leaves out as white noise of the true size"
)


def compare_sole_method(design: Design, steps: int, seed: int, progress: Progress) -> Comparison:
    """Return the RMS errors over `steps` samples. An interval observer is scored by its centre."""
    is_ordinary = all(_is_ordinary(plant) for plant in design.modes)
    weight = np.array(design.spec.observer.weight or [1.0])
    sums: dict[str, MeanSquare] = defaultdict(MeanSquare)
    for start in range(0, steps, _LONGEST):
        progress("Comparing the methods", start, steps)
        own_seed = int(np.random.default_rng([seed, start]).integers(2**63))
        samples = joined(design.simulate(_WARM_UP + min(_LONGEST, steps - start), own_seed))
        assert samples.truth is not None
        with np.errstate(over="ignore", invalid="ignore"):  # divergence is a result
            estimates = {design.method: _centre(design.textbook(samples))}
            if is_ordinary:
                estimates[KALMAN] = informed_kalman(design.modes, samples, samples.truth["x"])
            for name, x in estimates.items():
                sums[name].add(weight * (x - samples.truth["x"])[_WARM_UP:])
    errors = {name: total.root() or 0.0 for name, total in sums.items()}

    def scores(name: str) -> dict[str, Score]:
        relative = ratio(errors[name], errors[KALMAN]) if is_ordinary else None
        return {_SCENARIO: Score(errors[name], None, None, relative)}

    refusal = "A Kalman filter needs a linear plant with no E or Dd."
    return Comparison(
        name=design.spec.name,
        steps=steps,
        seed=seed,
        scenarios={_SCENARIO: "the plant as `swobs run` simulates it"},
        baselines={KALMAN: _BASELINE},
        methods={
            design.method: MethodResult(scores(design.method), design.figures()["decay"]),
            KALMAN: MethodResult(scores(KALMAN)) if is_ordinary else MethodResult(refusal=refusal),
        },
        auto=design.method,
        findings=[f'"{design.method}" is the only method for such a spec.'],
    )


def informed_kalman(modes: Sequence[Plant], samples: Samples, truth: Array) -> Array:
    """Return x[k|k] of the Kalman filter whose Q and R are measured on the `truth`."""
    active = np.zeros(len(samples), int) if samples.mode is None else samples.mode - 1
    A, B, C, D = (np.array([getattr(mode, letter) for mode in modes]) for letter in "ABCD")
    u = samples.u - modes[0].u_offset
    y, pushed = samples.y - modes[0].y_offset - _times(D[active], u), _times(B[active], u)
    w, v = truth[1:] - (_times(A[active], truth) + pushed)[:-1], y - _times(C[active], truth)
    Q, received = w.T @ w / len(w), np.isfinite(y)
    R = np.nansum(v**2, axis=0) / np.maximum(np.isfinite(v).sum(axis=0), 1)
    K, n = Filter(A, C, Q, R, active, received).gains(Q), len(Q)

    def step(k: Indices, x: Array, given: Array) -> tuple[Array, Array]:
        x = x + K[k] @ (given[:, n:] - C[active[k]] @ x)
        return x, A[active[k]] @ x + given[:, :n]

    given = np.hstack([pushed, np.where(received, y, 0.0)])
    return responses(step, np.zeros((n, 1)), given[:, :, None])[:, :, 0]


def _is_ordinary(plant: Plant) -> bool:
    is_explicit = np.array_equal(plant.E, np.eye(len(plant.states)))
    return is_explicit and not plant.H.any() and not plant.Dd.any()


def _centre(estimates: Estimates) -> Array:
    return estimates["x"] if "x" in estimates else (estimates["x_low"] + estimates["x_high"]) / 2


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))
