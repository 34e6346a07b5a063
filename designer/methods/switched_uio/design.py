"""The switched unknown-input observer as it is saved, its guarantee, and the check of its proof.

The gain V = Bd J, with J C Bd = I, decouples the unknown input. In mode i that leaves the error

    e[k+1] = (I + F[i] - W[i] C) e[k],    F[i] = (I - V[i] C) (A[i] - I).

The certificate is a multiple Lyapunov function: a norm |T[i] e| per mode, which each sample scales
by at most `mode_decay` and each switch by at most `jump`. With switches `dwell` samples apart, the
error decays at the rate mode_decay jump^(1 / dwell). Each bound here allows for its own rounding.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, permutations

import numpy as np

from swobs.designer.analysis.certificates import edge_gains, round_up_digits
from swobs.designer.analysis.error_system import (
    SIGMAS,
    TYPICAL_SAMPLES,
    ErrorSystem,
    TypicalTraffic,
    closed_walk,
    read_directly,
    step_sizes,
    with_latest_noise,
)
from swobs.designer.analysis.precision import TypicalError
from swobs.designer.analysis.rounding import ErrorDynamics, most_terms
from swobs.designer.arrays import Array, Matrix, SavedArray, transpose_each
from swobs.designer.design import LinearDesign
from swobs.designer.errors import CheckError, InputError
from swobs.designer.graph import Graph, graph_from_edges
from swobs.designer.listing import Listing, NamedGain
from swobs.designer.methods.checks import against_own_spec, require_decay, require_proved
from swobs.designer.methods.switched_uio import SCOPE
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.simulation.conditions import random_modes, random_walk
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.spec.schema import Spec

MAX_DWELL = 2**31
"""In samples, which the C counts in a uint32_t."""
MAX_LEAK = 1e-3
"""The share of the unknown input that rounded gains may leave in the error."""
_MAX_SENSOR_WEIGHT = 1e4
"""How much more an exact sensor counts than the best noisy one."""
_EPSILON = float(np.finfo(np.float64).eps)


class SwitchedDesign(LinearDesign):
    """The observer of Chen, Yang, Xie and Zhang, in a form that is exact for the sampled plant.

    With i the mode from sample k to k + 1, u less its offset, and y less its offset and D u:

        dx      = dA[i] xh[k] + B[i] u[k]
        r       = y[k+1] - y[k] - C dx
        xh[k+1] = xh[k] + dx + V[i] r + W[i] (y[k] - C xh[k])
        dh[k+1] = dh[k] + blend (J[i] r - dh[k])

    So dh[k+1] is the input that acted from k to k + 1. The first sample only stores y. A sample
    with any channel lost has r = 0 and takes C xh for its y, and dh is held then and at the next.
    The gains are for all channels together: applied to only some, they can make the error grow.
    """

    compensates = True

    dA: SavedArray
    """Per mode A - I, which keeps its digits when sampling is fast."""
    B: SavedArray
    C: SavedArray
    D: SavedArray
    J: SavedArray
    V: SavedArray
    W: SavedArray
    blend: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray
    factors: SavedArray
    """A sample of mode i scales |factors[i] e| by at most `mode_decay`, and a switch by `jump`."""
    mode_decay: float
    jump: float
    dwell: int
    """The fewest samples from one switch to the next for which `decay` holds."""
    decay: float

    @property
    def needs_mode(self) -> bool:
        return True

    @property
    def dwell_time(self) -> float:
        """`dwell` in seconds, or 0 if any switching is covered."""
        return float(f"{self.dwell * self.plant.dt:.15g}") if self.dwell > 1 else 0.0

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            self.require_valid_arithmetic()
            _check_coefficients(self)
        if not leak_bound(self.working_modes, self.V, self.C) <= MAX_LEAK:
            raise CheckError("V does not remove the unknown input in every mode.")
        if not 1 <= self.dwell <= MAX_DWELL:
            raise CheckError(f"dwell must be from 1 to {MAX_DWELL} samples.")
        in_mode = self.as_claimed(self.error_dynamics()).decay_bound()
        require_proved("mode_decay", in_mode, self.mode_decay)
        require_proved("jump", jump_bound(self.factors), self.jump)
        overall = dwell_decay_bound(self.mode_decay, self.jump, self.dwell)
        require_proved("decay", overall, self.decay)
        require_decay(self.decay, self.spec.observer.decay)

    def error_dynamics(self) -> ErrorDynamics:
        """Return the recursion of the error while any one mode lasts."""
        dA, V, W, C = self.dA, self.V, self.W, self.C
        count, eye = len(dA), np.eye(dA.shape[-1])
        with np.errstate(all="ignore"):
            F = eye + decoupled_dynamics(dA, V, C) - W @ C
            magnitude = (
                eye + np.abs(dA) + np.abs(V) @ np.abs(C) @ np.abs(dA) + np.abs(W) @ np.abs(C)
            )
        # A term passes dx, then r with both values of y, then the sum to which x is added last.
        roundings = most_terms(dA, self.B) + most_terms(C) + 2 + most_terms(V, W) + 2
        rounding = self.arithmetic.error_bound(magnitude, roundings, adds_last=True)
        stays = graph_from_edges(count, ((mode, mode, mode) for mode in range(count)))
        return ErrorDynamics(stays, F, magnitude, rounding, self.factors)

    def error_system(self) -> ErrorSystem:
        """Return the system of the errors of x and d, with the noises w, the change of d, and v.

        A node is the mode of the last step, and each pair of modes has an edge.
        """
        modes, noise = self.working_modes, resolve_noise(self.spec.noise, self.plant)
        (n, q), count, blend, C = modes[0].Bd.shape, len(modes), self.blend[0], self.C
        w, in_mode = modes[0].inverse_basis * noise.state, self.error_dynamics()
        sizes = step_sizes(self.spec, self.plant, modes, noise.sensor, w)
        # How the errors of x and of d take in r, and in the residual of the last sample.
        V, W = np.hstack([self.V, blend * self.J]), np.pad(self.W, ((0, 0), (0, q), (0, 0)))
        of_x, of_d = np.hsplit(np.eye(n + q), [n])
        F = (1 - blend) * of_d @ of_d.T - V @ C @ self.dA @ of_x.T
        magnitude = (1 + blend) * of_d @ of_d.T + abs(V) @ abs(C) @ abs(self.dA) @ of_x.T
        rounding = sizes.gamma * magnitude
        rounding[:, n:, n:] = (sizes.gamma * blend + self.arithmetic.roundoff) * np.eye(q)
        for whole, part in zip(
            (F, magnitude, rounding), (in_mode.F, in_mode.magnitude, in_mode.rounding), strict=True
        ):
            whole[:, :n, :n] = part
        drift = np.tile((1 - blend) * of_d * noise.disturbance_step, (count, 1, 1))
        G = np.concatenate([(of_x - V @ C) @ w, drift, (V - W) * noise.sensor], axis=2)
        Bd, passed = np.array([mode.Bd for mode in modes]), of_x + abs(V) @ abs(C)
        left = abs((of_x - V @ modes[0].C) @ Bd + blend * of_d) + 1e-13 * passed @ abs(Bd)
        rounded = passed @ abs(self.B) @ sizes.u + (2 * abs(V) + abs(W)) @ sizes.y
        forced = left @ sizes.d + sizes.gamma * rounded
        before, now = np.divmod(np.arange(count**2), count)
        graph = Graph(count, before, now, np.arange(count**2))
        readout = np.eye(n + q)
        readout[:n, :n] = self.conversions[0]
        system = read_directly(
            ErrorDynamics(graph, F[now], magnitude[now], rounding[now], self.factors),
            G[now],
            forced[now],
            readout,
            self.plant.states + self.plant.disturbances,
            np.append(sizes.x, sizes.d),
            sizes,
        )
        return replace(with_latest_noise(system, V * noise.sensor), dwell=self.dwell)

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        noise, count = resolve_noise(self.spec.noise, self.plant), len(self.modes)
        mode = closed_walk(random_modes(count, self.dwell)(random, TYPICAL_SAMPLES) - 1)
        models = [
            augmented_model(each, noise, "do", self.spec.observer) for each in self.working_modes
        ]
        received = np.ones((len(mode), len(self.C)), bool)
        return TypicalTraffic(np.roll(mode, 1) * count + mode, models, noise.sensor, received, mode)

    def survives_rounding(self) -> bool:
        return dwell_decay_bound(self.error_dynamics().decay_bound(), self.jump, self.dwell) < 1

    def typical_error(self) -> TypicalError:
        """Return the error of x and of d, taking the noise of two samples of y as independent."""
        plant, noise = self.working_plant, resolve_noise(self.spec.noise, self.plant)
        (n, q), blend = plant.Bd.shape, self.blend[0]
        w, v = plant.inverse_basis * noise.state, noise.sensor
        of_x = [w - self.V @ self.C @ w, -self.V * v, (self.V - self.W) * v]
        of_d = [blend * self.J @ self.C @ w, blend * self.J * v, -blend * self.J * v]
        inputs = np.block([of_x, of_d])
        F = np.diag(np.full(n + q, 1 - blend))
        F[:n, :n] = self.error_dynamics().F.mean(axis=0)
        own = np.append(1 + self.dA.mean(axis=0).diagonal(), np.full(q, 1 - blend))
        readout = np.eye(n + q)
        readout[:n, :n] = self.conversions[0]
        added = (inputs @ transpose_each(inputs)).mean(axis=0)
        return TypicalError(F, added, own, readout, self.plant.states + plant.disturbances)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.working_plant.states + self.plant.disturbances

    def figures(self) -> dict[str, float | None]:
        return {"decay": self.decay, "dwell_time": self.dwell_time}

    def guarantee(self) -> list[str]:
        shrinks = (
            f"the error of x shrinks by at least the factor {self.decay} per sample in the long "
            "run, noise aside"
        )
        if self.dwell == 1:
            sentences = [f"Under any switching, at every sample if need be, {shrinks}."]
        else:
            sentences = [
                f"While switches are at least {self.dwell} samples ({self.dwell_time:.15g} s) "
                f"apart, {shrinks}. A switch that comes sooner after the last is not covered. The "
                "first one may come at any time.",
                f"Within a mode, a bound on the error shrinks by the factor {self.mode_decay} per "
                f"sample. Each switch, early or not, multiplies that bound by at most {self.jump}.",
            ]
        sentences.append(self.rounding_sentence("This is"))
        if self.plant.disturbances:
            leak = round_up_digits(leak_bound(self.working_modes, self.V, self.C), 1)
            sentences.append(
                "The decay holds however the unknown input d moves, but for rounding: "
                f"of the step that each d gives the state, at most the share {leak:g} reaches the "
                "error (largest entries compared), and there it fades like any other error."
            )
        held = " For that, u, d and the mode must stay constant over each sample."
        return [
            *sentences,
            "The mode must be the true one, and the model right."
            + held * (self.spec.plant.time == "continuous"),
            "No loss is covered: neither a sample at which a channel is lost, nor the one after "
            "it.",
        ]

    def disturbance_terms(self) -> str:
        if not (self.plant.disturbances and self.spec.observer.smoothing):
            return super().disturbance_terms()
        # Only the smoothed estimate of d lags behind it.
        step = SIGMAS * resolve_noise(self.spec.noise, self.plant).disturbance_step
        steps = ", ".join(f"{each:.6g}" for each in step)
        return f"and for any d. Its own error assumes that it moves by at most {steps} a sample"

    def listing(self) -> Listing:
        return Listing(
            "An unknown-input observer for a plant that switches between known modes. Its "
            "estimate of the disturbance is of the one that acted up to the sample.",
            [
                "m = y - D u,  dx = (A - I) x[k] + B u[k],  r = m[k+1] - m[k] - C dx",
                "x[k+1] = x[k] + dx + V r + W (m[k] - C x[k]),  and d follows J r",
            ],
            chain(self.basis_listing(), _named_gains(self)),
        )

    def textbook(self, samples: Samples) -> Estimates:
        if samples.mode is None:
            raise InputError('The method "switched-uio" needs the mode of each sample.')
        modes, u = samples.mode - 1, samples.u - self.u_offset
        arrived = np.asarray(np.isfinite(samples.y).all(axis=1))
        y = samples.y - self.y_offset - np.einsum("kij,kj->ki", self.D[modes], u)
        xh, dh = np.zeros((len(y), self.C.shape[1])), np.zeros((len(y), self.J.shape[1]))
        for k, i in enumerate(modes[:-1]):
            last = np.where(arrived[k], y[k], self.C @ xh[k])
            dx = self.dA[i] @ xh[k] + self.B[i] @ u[k]
            r = np.where(arrived[k + 1], y[k + 1] - last - self.C @ dx, 0)
            xh[k + 1] = xh[k] + dx + self.V[i] @ r + self.W[i] @ (last - self.C @ xh[k])
            blend = self.blend * arrived[k : k + 2].all()
            dh[k + 1] = (1 - blend) * dh[k] + blend * (self.J[i] @ r)
        x = self.in_users_coordinates(xh)
        return {"x": x, "d": dh} if dh.shape[1] else {"x": x}

    def simulated_plant(self) -> SimulatedLinearPlant:
        noise = resolve_noise(self.spec.noise, self.plant)
        modes = random_modes(len(self.modes), self.dwell)
        disturbance = random_walk(noise.disturbance_step)
        return SimulatedLinearPlant(self.working_modes, noise, disturbance, modes=modes)


def require_supported_modes(modes: Sequence[Plant]) -> None:
    """Refuse a plant that the recursion, or its log, cannot describe."""
    first = modes[0]
    for number, plant in enumerate(modes, 1):
        if not np.array_equal(plant.C, first.C):
            raise InputError(
                f'Mode {number} has another C than mode 1. The method "switched-uio" finds the '
                "unknown input from y[k+1] - y[k], so y must mean the same in every mode. Give "
                'one C under [plant], or set observer.method = "descriptor".'
            )
    if "mode" in (name.strip() for name in first.inputs + first.outputs):
        raise InputError(
            'Two columns of a log would have the title "mode": a signal, and the mode in force. '
            "Rename the signal under [plant]."
        )


def model_coefficients(spec: Spec, modes: Sequence[Plant]) -> dict[str, Array]:
    """Return every coefficient but W, unrounded and by the Design's names."""
    first, sensor = modes[0], resolve_noise(spec.noise, modes[0]).sensor
    J = np.array([left_inverse(plant.C @ plant.Bd, sensor) for plant in modes])
    smoothing = spec.observer.smoothing
    return {
        "dA": np.array([plant.A - np.eye(len(plant.A)) for plant in modes]),
        "B": np.array([plant.B for plant in modes]),
        "C": first.C,
        "D": np.array([plant.D for plant in modes]),
        "J": J,
        "V": np.array([plant.Bd for plant in modes]) @ J,
        "blend": np.array([-math.expm1(-first.dt / smoothing) if smoothing else 1.0]),
        "u_offset": first.u_offset,
        "y_offset": first.y_offset,
    }


def left_inverse(G: Matrix, sensor: Array) -> Matrix:
    """Return the J with J G = I that passes the least sensor noise, by weighted least squares.

    `sensor` is the standard deviation per row of G. If all are alike, J is pinv(G).
    """
    best = sensor[sensor > 0].min() if sensor.any() else 1.0
    weight = best / np.maximum(sensor, best / _MAX_SENSOR_WEIGHT)
    weighted = G * weight[:, None]
    size = np.abs(weighted).max(axis=0)
    size[size == 0] = 1
    inverse = np.linalg.pinv(weighted / size) / size[:, None] * weight
    return np.where(G.any(axis=1), inverse, 0.0)


def decoupled_dynamics(dA: Array, V: Array, C: Matrix) -> Array:
    """Return per mode F = (I - V C) dA. The error obeys e[k+1] = (I + F - W C) e[k]."""
    return dA - V @ (C @ dA)


def jump_bound(factors: Array) -> float:
    """Return a bound on |T_j e| / |T_i e|: what a switch from any i to any j can cost."""
    if (factors == factors[0]).all():
        return 1.0
    count, n, _ = factors.shape
    switches = graph_from_edges(count, ((i, j, 0) for i, j in permutations(range(count), 2)))
    return max(1.0, float(edge_gains(switches, np.eye(n)[None], factors).max()))


def dwell_decay_bound(mode_decay: float, jump: float, dwell: int) -> float:
    """Return a bound on the decay per sample with at most one switch in `dwell` samples."""
    if jump == 1:
        return mode_decay
    return mode_decay * math.pow(jump, 1 / dwell) * (1 + 8 * _EPSILON)


def leak_bound(modes: Sequence[Plant], V: Array, C: Matrix) -> float:
    """Return a bound on the largest entry of a column of (I - V C) Bd, over that of Bd."""
    Bd = np.array([plant.Bd for plant in modes])
    with np.errstate(all="ignore"):
        rounding = 4 * sum(C.shape) * _EPSILON * (np.abs(Bd) + np.abs(V) @ np.abs(C) @ np.abs(Bd))
        # The plant shows d through its own C, whatever the observer holds.
        left = np.abs(Bd - V @ (modes[0].C @ Bd)) + rounding
        return float((left.max(axis=1) / np.abs(Bd).max(axis=1)).max(initial=0.0))


def _check_coefficients(design: SwitchedDesign) -> None:
    """Raise CheckError unless the coefficients are the spec's, as rounded for the target."""
    require_supported_modes(design.modes)
    for name, exact in model_coefficients(design.spec, design.working_modes).items():
        design.require_rounding_of(name, getattr(design, name), exact, inverted=name in ("J", "V"))
    design.require_coefficients("W", design.W, design.V.shape)


def _named_gains(design: SwitchedDesign) -> Iterator[NamedGain]:
    plant = design.working_plant
    rows = {"V": plant.states, "W": plant.states, "J": plant.disturbances}
    for i in range(len(design.modes)):
        for letter in filter(rows.get, rows):
            values = getattr(design, letter)[i]
            yield NamedGain(f"Mode {i + 1}", letter, rows[letter], plant.outputs, values)
