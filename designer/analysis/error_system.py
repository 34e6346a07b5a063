"""An observer's error as one switched linear system, from its causes to what the caller reads.

Each family describes itself so, and all figures of the guarantee's table follow from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics
from swobs.designer.arrays import Array, Flags, Indices, Matrix
from swobs.designer.graph import Graph
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.spec.schema import Spec

SIGMAS = 3
"""The bounds are for noise within so many standard deviations."""
TYPICAL_SAMPLES = 4096
"""The length of the stretch of typical traffic that the typical figures are means over."""


@dataclass(frozen=True, eq=False)
class Starts:
    """The ways in which a path can begin: at `node`, with s = `state` e + `box` b and |b| <= 1.

    e is the error of the leading estimates at that sample, or that of x0.
    """

    node: Indices
    state: Array
    rounding: Array
    """The rounding of a start adds at most this times |e| to s."""
    box: Array


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """The error along the paths of a graph, under independent noises n of unit variance.

    With the matrices of each edge's label:

        s[k+1]   = F s[k] + G n[k] + w,    |w| <= rounding |s[k]| + forced
        error[k] = H s[k] + J n[k] + r,    |r| <= read_rounding |s[k]| + read_forced

    The certificate is about the leading entries of s, as many as its factors have. On the graph's
    edges, neither they nor the leading estimates depend on the others, which are the followers.
    """

    whole: ErrorDynamics
    """With the matrices for all of s."""
    G: Array
    forced: Array
    names: tuple[str, ...]
    """Of the estimates."""
    H: Array
    J: Array
    read_rounding: Array
    read_forced: Array
    starts: Starts
    unsized: tuple[str, ...]
    """The signals that `forced` takes to be zero, as their sizes are not known."""
    dwell: int = 1
    """The fewest samples from one change of node to the next."""
    nonlinear_decay: float | None = None
    """If a nonlinearity adds to F, the decay that the design's own factors are proved to have."""

    @property
    def graph(self) -> Graph:
        return self.whole.graph

    @property
    def certified(self) -> slice:
        """The leading entries of s."""
        return slice(0, self.whole.factors.shape[-1])

    @property
    def leading(self) -> slice:
        """The leading estimates."""
        return slice(0, self.starts.state.shape[-1])

    @property
    def box(self) -> Array:
        """Per label, the matrix B for which G n and the forced part of w are B b with |b| <= 1."""
        forced = self.forced[:, :, None] * np.eye(self.forced.shape[1])
        return np.concatenate([SIGMAS * self.G, forced], axis=2)

    @property
    def switches(self) -> Flags:
        """Per edge, whether it has to wait for the dwell time."""
        return np.asarray((self.graph.source != self.graph.target) & (self.dwell > 1))

    @cached_property
    def whitened(self) -> tuple[Matrix, Array, Array]:
        """W, and then F and H for the state W s, in which a step is nearly a contraction.

        Long products of F in badly conditioned coordinates would lose every digit.
        """
        W = np.eye(self.whole.F.shape[-1])
        W[self.certified, self.certified] = self.whole.factors[0]
        inverse = np.linalg.inv(W)
        return W, W @ self.whole.F @ inverse, self.H @ inverse

    def dynamics(self, factors: Array) -> ErrorDynamics:
        """Return the recursion of the leading entries, with these factors."""
        x, whole = self.certified, self.whole
        F, magnitude, E = (each[:, x, x] for each in (whole.F, whole.magnitude, whole.rounding))
        return ErrorDynamics(self.graph, F, magnitude, E, factors)


@dataclass(frozen=True, eq=False)
class TypicalTraffic:
    """A stretch of typical samples, which is taken to repeat, and a Kalman filter's view of it."""

    labels: Indices
    models: Sequence[AugmentedModel] = ()
    """Per mode, the plant under the spec's noise. Empty if no Kalman filter applies."""
    sensor: Array | None = None
    received: Flags | None = None
    """Per sample and channel."""
    mode: Indices | None = None


@dataclass(frozen=True, eq=False)
class SignalSizes:
    """The largest magnitudes that a step meets. A signal with no [range] counts as at rest."""

    x: Array
    """In the observer's coordinates."""
    d: Array
    u: Array
    y: Array
    """Each is the sum of all the terms of y - y_offset - D (u - u_offset) but the estimate's."""
    gamma: float
    """Bounds the relative error of any term, with the rounding of its coefficients and its data."""
    unsized: tuple[str, ...]


def step_sizes(
    spec: Spec, plant: Plant, modes: Sequence[Plant], sensor: Array, noise_input: Matrix
) -> SignalSizes:
    """Return the sizes. `modes`, and the `noise_input` of x, are in the observer's coordinates."""
    first, states, drift = modes[0], plant.states, np.abs(noise_input).sum(axis=1)
    given = signal_sizes(spec, plant)
    # An output's range gives that of a state only if it shows nothing else, in any mode.
    if (
        any(not np.array_equal(mode.C, first.C) for mode in modes)
        or plant.D.any()
        or plant.Dd.any()
    ):
        given = {name: size for name, size in given.items() if name in (spec.range or {})}
    x, d, u, y = (
        np.array([given.get(name, 0.0) for name in names])
        for names in (states, first.disturbances, first.inputs, first.outputs)
    )
    x = np.abs(first.inverse_basis) @ x + SIGMAS * drift
    u = np.maximum(u, np.abs(first.u_offset)) + np.abs(first.u_offset)
    shown = np.max([abs(p.C) @ x + abs(p.Dd) @ d + 2 * abs(p.D) @ u for p in modes], axis=0)
    y = y + shown + 2 * np.abs(first.y_offset) + SIGMAS * sensor
    # No term passes more sums than these: a prediction, an innovation, and a correction.
    roundings = 3 * (len(x) + 2 * len(d)) + 2 * (len(u) + len(y)) + first.H.shape[1] + 25
    gamma = float(Arithmetic(spec.type).error_bound(np.ones((1, 1)), roundings)[0, 0])
    unsized = [name for name in (*states, *first.disturbances, *first.inputs) if name not in given]
    return SignalSizes(x, d, u, y, gamma, tuple(unsized))


def read_directly(
    whole: ErrorDynamics,
    G: Array,
    forced: Array,
    readout: Matrix,
    names: tuple[str, ...],
    state_sizes: Array,
    sizes: SignalSizes,
) -> ErrorSystem:
    """Return the system whose estimates are `readout` times its state, from a start at any node.

    `forced` is the rounding of the terms in u and y. That of the terms in the state, which has
    these sizes, is added: twice the design's bound covers the rounding of the coefficients too.
    """
    labels, nodes, n = len(G), whole.graph.nodes, whole.factors.shape[-1]
    H = np.broadcast_to(readout, (labels, *readout.shape))
    inverse = np.zeros((len(readout), n))
    for i, row in enumerate(readout[:n, :n]):  # it is triangular, and scipy.linalg is slow to load
        inverse[i] = (np.eye(n)[i] - row[:i] @ inverse[:i]) / row[i]
    inexact = np.abs(inverse) @ np.abs(readout[:n, :n] @ inverse[:n] - np.eye(n))
    start = inverse, sizes.gamma * np.abs(inverse) + 2 * inexact, np.diag(sizes.gamma * state_sizes)
    return ErrorSystem(
        whole=whole,
        G=G,
        forced=forced + 2 * whole.rounding @ state_sizes,
        names=names,
        H=H,
        J=np.zeros((labels, len(readout), G.shape[-1])),
        read_rounding=sizes.gamma * np.abs(H),
        read_forced=sizes.gamma * np.abs(H) @ state_sizes,
        starts=Starts(np.arange(nodes), *(np.tile(each, (nodes, 1, 1)) for each in start)),
        unsized=sizes.unsized,
    )


def with_latest_noise(system: ErrorSystem, N: Array) -> ErrorSystem:
    """Return the system for an error that also holds -N v[k], the noise of its own sample.

    N is per node, and v is the last block of n. The state becomes s = e + N v[k], which is free of
    v[k]. So each v enters once, and its two effects can cancel in the bounds as they do in fact.
    Every edge must have a label of its own, in order.
    """
    whole, starts, v = system.whole, system.starts, slice(system.G.shape[-1] - N.shape[-1], None)
    G, J, before = system.G.copy(), system.J.copy(), N[system.graph.source]
    G[:, :, v] -= whole.F @ before
    J[:, :, v] -= system.H @ before
    held = SIGMAS * np.abs(before).sum(axis=2)
    return replace(
        system,
        G=G,
        J=J,
        forced=system.forced + 2 * np.einsum("eij,ej->ei", whole.rounding, held),
        read_forced=system.read_forced + np.einsum("eij,ej->ei", system.read_rounding, held),
        starts=replace(starts, box=np.concatenate([starts.box, SIGMAS * N[starts.node]], axis=2)),
    )


def closed_walk(modes: Indices) -> Indices:
    """Return the longest end of a sequence of modes that can follow itself."""
    return modes[np.flatnonzero(modes == modes[-1])[0] : -1]
