"""Attack each estimate's error bound, on the true plant with the worst noise within 3 sigma.

For given losses and modes, an error at the last sample is linear in the noise. So the worst noise
has the signs of its slopes, which come from probes of the C and from the plant's adjoint.
"""

import numpy as np

from soak.finding import Finding
from soak.search import worst_attacks
from soak.truth import horizon, sampled, times
from swobs.designer.model.disturbance import disturbance_model
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import mode_matrices

_SIGMAS = 3
_TRIALS = 30
_SHORT_RUN, _LONG_RUN = 400, 20_000
_SHARE_OF_RANGE = 0.7


def attack_noise(design, observer, allowed, random):
    """Yield the finding on the estimate that came nearest to its bound."""
    rows = design.bounds.errors if design.bounds else []
    proved = np.array([np.inf if row.proved is None else row.proved for row in rows])
    if not len(targets := np.flatnonzero(np.isfinite(proved))):
        return
    plant = _NoisyPlant(design, observer, allowed)
    decay = design.figures()["decay"] or design.state_decay
    enough = horizon(plant.A, int(min(5 / (1 - decay) + 20, _LONG_RUN)))
    worst = Finding("noise", 0.0)

    def share(attack, most):
        """The attack's direction picks the estimate to aim at, and where the pattern ends."""
        nonlocal worst
        place = np.abs(attack.direction).argmax()
        steps = min(enough, max(most, 4 * allowed.span))
        steps -= int(1e3 * abs(attack.direction[place])) % min(len(attack.wishes) + 12, steps // 2)
        errors = plant.errors(observer.follow(allowed, attack.wishes, steps), targets[place])
        shares = errors.max(axis=0, initial=0.0)[: len(proved)] / np.maximum(proved, 1e-300)
        shares[np.isnan(shares)] = np.inf
        if shares.max() > worst.share:
            name = rows[shares.argmax()].name
            how = f'"{name}" in {steps} samples of (event, length) = {attack.runs}'
            worst = Finding("noise", float(shares.max()), how)
        return shares.max()

    found = worst_attacks(
        lambda each: share(each, _SHORT_RUN), allowed, len(targets), random, _TRIALS
    )
    if enough > _SHORT_RUN:
        share(found[0], _LONG_RUN)
    yield worst


class _NoisyPlant:
    """z[k+1] = A[event] z[k] + noise, where z = (x, d's model, the last d, u less its offset, w).

    Signals that have a [range] start at a good share of it, and a run ends when one leaves it.
    """

    def __init__(self, design, observer, allowed):
        self._observer, self._allowed, self._plant = observer, allowed, design.plant
        plant, spec = design.plant, design.spec
        noise, (n, q), p = resolve_noise(spec.noise, plant), plant.Bd.shape, len(plant.inputs)
        d_model, d_noise = np.zeros((q, q)), noise.disturbance
        if "d" in observer.struct.names:
            model = disturbance_model(spec.observer, plant, noise.disturbance_step)
            d_model, d_noise = model.A, model.step
        ends = np.cumsum([n, len(d_model), q, p])
        x, m, last, u, w = np.split(np.eye(ends[-1] + n, dtype=np.longdouble), ends)
        self._levels = _SIGMAS * (d_noise @ m + noise.state @ w)
        self._sensor = _SIGMAS * noise.sensor
        held, rest = np.vstack([u, m[:q]]), m.T @ d_model @ m + last.T @ m[:q] + u.T @ u
        estimated = np.vstack([x, last if design.method == "switched-uio" else m])
        modes = [
            (*sampled(spec, each["A"], np.hstack([each["B"], each["Bd"]])), each)
            for each in mode_matrices(spec)
        ]
        systems = []
        for event, number in enumerate(allowed.mode):
            A, inputs, mode = modes[number - 1]
            if mode["H"].size:
                A = A + mode["H"].astype(np.longdouble) @ allowed.slopes[event]
            right, solved = A @ x + inputs @ held + w, np.eye(len(x.T), dtype=np.longdouble)
            if not mode["E"][-1].any():  # the last equation is algebraic, and fixes the last state
                solved[n - 1] -= right[-1] / right[-1, n - 1]
            matrices = (x.T @ right + rest, mode["C"] @ x + mode["D"] @ u, estimated)
            systems.append([each @ solved for each in matrices])
        self.A, self._C, self._estimated = map(np.array, zip(*systems, strict=True))
        self._d = m[:q]
        self._start_within_range(spec.range or {}, x, u)

    def _start_within_range(self, ranges, x, u):
        """Choose x[0] and a constant u, which without noise take x to a good share of its range."""
        plant, observer = self._plant, self._observer
        self._x_limit, u_limit, self._d_limit = (
            np.array([ranges[name][1] if name in ranges else np.inf for name in names])
            for names in (plant.states, plant.inputs, plant.disturbances)
        )
        x0, moved = (
            np.nan_to_num(v, posinf=0) for v in (self._x_limit, u_limit - abs(plant.u_offset))
        )
        drive = np.zeros((horizon(self.A, _SHORT_RUN), len(x.T)))
        drive[0] = x0 @ x + moved @ u
        path = (
            observer.recurse(self.A, np.zeros(len(drive)), drive) @ self._estimated[0, : len(x)].T
        )
        scale = _SHARE_OF_RANGE / max((abs(path) / self._x_limit).max(), 1)
        self._u = (plant.u_offset + scale * moved).astype(observer.real)  # which acts as rounded
        self._start = scale * x0 @ x + (self._u - plant.u_offset) @ u

    def errors(self, events, target):
        """Return the errors at each sample, under the worst noise for the last one of `target`."""
        observer, C = self._observer, self._C[events]
        place = observer.estimate_places()[target]
        effects = observer.effects_of_y(self._allowed, events, place)
        direct = -times(C.swapaxes(1, 2), effects)
        direct[-1] += self._estimated[events[-1], target]
        slopes = observer.recurse(self.A.swapaxes(1, 2), events[-2::-1], direct[::-1])[::-1]
        drive = np.sign(slopes) * self._levels
        drive[0] = self._start
        z = observer.recurse(self.A, events, drive)
        y = times(C, z) - np.sign(effects) * self._sensor + self._plant.y_offset
        truth, n = times(self._estimated[events], z), len(self._x_limit)
        inputs = np.tile(self._u, (len(y), 1))
        copies, _ = observer.play(observer.start(truth[0, :n]), self._allowed, events, inputs, y)
        estimates = observer.estimates(copies)
        inside = (abs(truth[:, :n]) <= self._x_limit).all(axis=1)
        inside &= (abs(z @ self._d.T) <= self._d_limit).all(axis=1)
        return abs(estimates - truth[:, : estimates.shape[1]])[np.logical_and.accumulate(inside)]
