"""The descriptor observer: its saved gains, its guarantee, and the check of it with no solver.

The certificate is a switched quadratic Lyapunov function, with one matrix per mode. The
S-procedure covers every phi within the Lipschitz constant.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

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
from swobs.designer.analysis.rounding import Arithmetic, ErrorDynamics, most_terms
from swobs.designer.arrays import Array, SavedArray
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.graph import graph_from_edges
from swobs.designer.listing import Listing, NamedGain
from swobs.designer.methods.checks import against_own_spec, require_decay
from swobs.designer.methods.descriptor import SCOPE
from swobs.designer.methods.descriptor.decoupling import (
    Coefficients,
    DecoupledGains,
    equation_gains,
    rebuild_coefficients,
)
from swobs.designer.methods.descriptor.nonlinearity import (
    Phi,
    phi_from_callable,
    placeholder_phi,
    require_lipschitz,
)
from swobs.designer.methods.descriptor.problem import DescriptorProblem, descriptor_problem
from swobs.designer.methods.descriptor.simulation import SimulatedDescriptorPlant
from swobs.designer.model.samples import Estimates, Feedback, Samples
from swobs.designer.simulation.conditions import random_modes


class DescriptorDesign(Design):
    """The observer of Koenig, Marx and Jacquet, with known inputs and no mode needed in advance.

    With u less its offset, m[k] = y[k] - y_offset - D u[k], and the matrices of the pair of modes
    at samples k and k + 1:

        xh[k+1] = Pi xh[k] + K m[k] + TB u[k] + TH phi(xh[k], u[k], k) + N m[k+1]
    """

    Pi: SavedArray
    K: SavedArray
    TB: SavedArray
    TH: SavedArray
    N: SavedArray
    D: SavedArray
    """Per mode. The matrices above are per pair."""
    u_offset: SavedArray
    y_offset: SavedArray
    gains: DecoupledGains
    decay: float
    lipschitz_max: float | None = None
    """None if it is unbounded, or if the plant has no H."""
    limit_gains: DecoupledGains | None = None
    """The gains that prove `lipschitz_max`. They are not deployed."""
    _callable: Phi | None = PrivateAttr(default=None)

    @cached_property
    def problem(self) -> DescriptorProblem:
        """The spec's modes, pairs and nonlinearity."""
        return descriptor_problem(self.spec)

    @property
    def needs_mode(self) -> bool:
        return len(self.modes) > 1

    @property
    def phi(self) -> Phi:
        """The callable if one was given, else the spec's formulas, else a placeholder."""
        lipschitz = 1.0 if self.problem.lipschitz is None else self.problem.lipschitz
        return self._callable or self.problem.phi or placeholder_phi(self.plant, lipschitz)

    def with_phi(self, phi: Callable[[Array, Array, int], ArrayLike]) -> Self:
        """Return a copy that runs with `phi(x, u, k)`. A design file does not keep a callable."""
        if not self.problem.terms:
            raise InputError("The plant has no H, so phi would have no effect. Add plant.H.")
        copy = self.model_copy()
        copy._callable = phi_from_callable(phi, self.plant)
        if self.problem.lipschitz is not None:
            require_lipschitz(copy.phi, self.plant, self.problem.lipschitz)
        return copy

    def feedback(self, simulated: bool) -> Feedback | None:
        if not self.problem.terms:
            return None
        if self.TH.any() and not (simulated or self._callable or self.problem.phi):
            raise InputError(
                "The observer needs phi to run on a log, and the spec has no nonlinearity.phi. "
                "Add the formulas or, in Python, run design.with_phi(function)."
            )
        phi = self.phi
        return lambda estimates, u, k: {"phi": phi(estimates["x"], u, k)}

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            problem = descriptor_problem(self.spec)
        exact = rebuild_coefficients(problem, self.gains) | problem.signal_coefficients
        for name, values in exact.items():
            self.require_rounding_of(name, getattr(self, name), values)
        _check_decay(self)
        _check_lipschitz_max(self, problem)

    def error_dynamics(self) -> ErrorDynamics:
        """Return the recursion of the error without phi."""
        rounding = rounding_share(self.problem, self.step) * np.abs(self.Pi)
        return ErrorDynamics(
            self.problem.graph, self.Pi, abs(self.Pi), rounding, self.gains.factors
        )

    def error_system(self) -> ErrorSystem:
        """Return the system of the error of x, with the noises w and v.

        A node is the pair of modes of the last step, or a mode that no step leads to.
        """
        problem, plain, n = self.problem, self.error_dynamics(), len(self.plant.states)
        nodes, edges = _pairs_of_steps(problem)
        graph = graph_from_edges(len(nodes), ((*edge, i) for i, edge in enumerate(edges)))
        pair, sensor = graph.target, problem.sensor_noise
        w = equation_gains(problem, self.gains) * problem.state_noise
        sizes = step_sizes(self.spec, self.plant, self.modes, sensor, np.abs(w).max(axis=0))
        rounded = (abs(self.K) + abs(self.N)) @ sizes.y + abs(self.TB) @ sizes.u
        factors = plain.factors[[mode for _, mode in nodes]]
        system = read_directly(
            ErrorDynamics(
                graph, plain.F[pair], plain.magnitude[pair], plain.rounding[pair], factors
            ),
            np.concatenate([w, -self.K * sensor], axis=2)[pair],
            sizes.gamma * (rounded + abs(self.Pi) @ sizes.x)[pair],
            np.eye(n),
            self.plant.states,
            sizes.x,
            sizes,
        )
        N = np.pad(self.N * sensor, ((0, len(nodes) - len(self.N)), (0, 0), (0, 0)))
        system = with_latest_noise(system, N)
        if not self.TH.any():
            return system
        # The certificate covers the error of phi that s causes. That from N v is one more input.
        noise_in_x = SIGMAS * np.linalg.norm(N, axis=1).sum(axis=1)[graph.source, None]
        through_phi = (
            (problem.lipschitz or 0.0) * np.linalg.norm(self.TH, axis=2)[pair] * noise_in_x
        )
        return replace(
            system,
            forced=system.forced + (1 + sizes.gamma) * through_phi,
            unsized=(*system.unsized, "phi"),
            nonlinear_decay=self.decay if problem.lipschitz else None,
        )

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        pairs, count = self.problem.pairs, len(self.modes)
        successors = [[j + 1 for i, j in pairs if i == mode] for mode in range(count)]
        draw = random_modes(count, successors=successors, mean_extra=10.0)
        modes = closed_walk(draw(random, TYPICAL_SAMPLES) - 1).tolist()
        nodes, edges = _pairs_of_steps(self.problem)
        labels = {(*nodes[last], nodes[step][1]): i for i, (last, step) in enumerate(edges)}
        triples = zip(np.roll(modes, 1).tolist(), modes, np.roll(modes, -1).tolist(), strict=True)
        return TypicalTraffic(np.array([labels[triple] for triple in triples]))

    @property
    def step(self) -> Coefficients:
        """The matrices of the recursion, by name."""
        return {name: getattr(self, name) for name in ("Pi", "K", "TB", "TH", "N")}

    def survives_rounding(self) -> bool:
        return self.covers_rounding or _proves(self, (1 + self.decay) / 2, rounds=True)

    def typical_error(self) -> TypicalError:
        # Its noise is left out, so that only a stall is warned of.
        F = self.Pi.mean(axis=0)
        return TypicalError(F, 0 * F, F.diagonal(), np.eye(len(F)), self.plant.states)

    def figures(self) -> dict[str, float | None]:
        limit = {"lipschitz_max": self.lipschitz_max} if self.problem.terms else {}
        return {"decay": self.decay, **limit}

    def guarantee(self) -> list[str]:
        problem, plant = self.problem, self.plant
        conditions = ["however d moves"] if plant.disturbances else []
        if len(problem.modes) > 1:
            free = len(problem.pairs) == len(problem.modes) ** 2
            conditions.append("under any switching" + ("" if free else " that `next` allows"))
        if problem.terms and problem.lipschitz is None:
            conditions.append("for any phi, which the gains cancel")
        elif problem.terms:
            conditions.append(f"for any phi with |phi(x) - phi(z)| <= {problem.lipschitz} |x - z|")
        sentences = [
            f"While nothing is lost, the error of x shrinks by at least the factor {self.decay} "
            f"per sample in the long run, {', '.join(['noise aside', *conditions])}.",
            self.rounding_sentence("This is"),
        ]
        if problem.terms and problem.lipschitz is not None:
            sentences.append("That phi has this Lipschitz constant is assumed, not proved.")
        if self.bounds and self.TH.any():
            sentences.append("The typical figures, and the worst found, are for a constant phi.")
        if problem.terms and self.lipschitz_max is None:
            sentences.append(
                "The largest Lipschitz constant is unbounded: gains exist that cancel phi."
            )
        elif problem.terms:
            sentences.append(
                f"Other gains, unrounded, converge for a Lipschitz constant up to "
                f"{self.lipschitz_max}."
            )
        return [*sentences, "No lost channel is covered: its last value is used in its place."]

    def listing(self) -> Listing:
        return Listing(
            "An unknown-input observer for a plant that may have algebraic equations, a "
            "nonlinearity and known modes.",
            ["m = y - D u", "x[k+1] = Pi x[k] + K m[k] + N m[k+1] + TB u[k] + TH phi"],
            _named_gains(self),
        )

    def textbook(self, samples: Samples) -> Estimates:
        modes = np.zeros(len(samples), np.int64) if samples.mode is None else samples.mode - 1
        u, phi = samples.u - self.u_offset, self.phi
        m = samples.y - self.y_offset - np.einsum("kij,kj->ki", self.D[modes], u)
        m[:1] = np.where(np.isfinite(m[:1]), m[:1], 0)
        xh, f = np.zeros((len(samples), len(self.plant.states))), np.zeros(self.problem.terms)
        numbers = {pair: number for number, pair in enumerate(self.problem.pairs)}
        for k in range(len(samples) - 1):
            m[k + 1] = np.where(np.isfinite(m[k + 1]), m[k + 1], m[k])
            latest = phi(xh[k], samples.u[k], k)
            f, s = np.where(np.isfinite(latest), latest, f), numbers.get((modes[k], modes[k + 1]))
            if s is None:
                xh[k + 1] = xh[k]
            else:
                measured = self.K[s] @ m[k] + self.N[s] @ m[k + 1]
                xh[k + 1] = self.Pi[s] @ xh[k] + self.TB[s] @ u[k] + self.TH[s] @ f + measured
        return {"x": xh}

    def simulated_plant(self) -> SimulatedDescriptorPlant:
        return SimulatedDescriptorPlant(self.problem, self.phi)


def proves_decay(
    problem: DescriptorProblem,
    step: Coefficients,
    factors: Array,
    lipschitz: float,
    decay: float,
    *,
    rounds: bool,
) -> bool:
    """Return whether the error e[k+1] = Pi e + TH f shrinks by `decay` if |f| <= lipschitz |e|.

    With L the factors, that follows if for every pair, and all e and f but zero,

        |L_j (Pi e + TH f)|^2 + lipschitz^2 |e|^2  <  decay^2 |L_i e|^2 + |f|^2,

    which says that one matrix has a norm below 1. `lipschitz` may be infinite if TH is zero.
    If the step `rounds`, it adds at most a share of |Pi| |e| + |TH| |f|, and that is covered too.
    """
    if not decay > 0:
        return False
    Pi, TH = step["Pi"], step["TH"]
    pairs, n, terms = TH.shape
    nonlinear = lipschitz > 0 and TH.any()
    size = n + max(n, terms) if nonlinear else n
    F, padded = np.zeros((pairs, size, size)), np.tile(np.eye(size), (len(factors), 1, 1))
    with np.errstate(all="ignore"):
        padded[:, :n, :n], F[:, :n, :n] = factors, Pi / decay
        if nonlinear:
            F[:, :n, n : n + terms] = TH
            F[:, n : 2 * n, :n] = np.eye(n) * (lipschitz / decay)
        rounding = rounds * rounding_share(problem, step) * np.abs(F)
        rounding[:, n:] = 0
    dynamics = ErrorDynamics(problem.graph, F, np.abs(F), rounding, padded)
    return bool(np.isfinite(F).all() and dynamics.decay_bound() < 1)


def rounding_share(problem: DescriptorProblem, step: Coefficients) -> float:
    """Return gamma_N for the one sum that makes a step. The caller's rounding of phi adds one."""
    terms = most_terms(*(step[name] for name in ("Pi", "K", "TB", "TH", "N"))) + 1
    return float(Arithmetic(problem.spec.type).error_bound(np.ones((1, 1)), terms)[0, 0])


def _pairs_of_steps(
    problem: DescriptorProblem,
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Return the pairs, then (-1, mode) for a mode that ends none, and which can follow which."""
    pairs = problem.pairs
    unreached = sorted({i for i, _ in pairs} - {j for _, j in pairs})
    nodes = [*pairs, *((-1, mode) for mode in unreached)]
    return nodes, [
        (last, step)
        for last, (_, mode) in enumerate(nodes)
        for step, (start, _) in enumerate(pairs)
        if start == mode
    ]


def _proves(design: DescriptorDesign, decay: float, *, rounds: bool) -> bool:
    problem = design.problem
    lipschitz = math.inf if problem.lipschitz is None else problem.lipschitz
    return proves_decay(problem, design.step, design.gains.factors, lipschitz, decay, rounds=rounds)


def _check_decay(design: DescriptorDesign) -> None:
    require_decay(design.decay, design.spec.observer.decay)
    if not _proves(design, design.decay, rounds=design.covers_rounding):
        raise CheckError(f"The certificate does not prove the decay {design.decay}.")


def _check_lipschitz_max(design: DescriptorDesign, problem: DescriptorProblem) -> None:
    claimed, gains = design.lipschitz_max, design.limit_gains
    if not problem.terms:
        if claimed is not None or gains is not None:
            raise CheckError("The design has a lipschitz_max, but its plant has no H.")
        return
    limit = math.inf if claimed is None else claimed
    if limit < (problem.lipschitz or 0):
        raise CheckError("lipschitz_max is below the spec's own constant.")
    if gains is None or not proves_decay(
        problem, rebuild_coefficients(problem, gains), gains.factors, limit, 1.0, rounds=False
    ):
        raise CheckError(f"The certificate does not prove that lipschitz_max is {limit}.")


def _named_gains(design: DescriptorDesign) -> Iterator[NamedGain]:
    plant = design.plant
    columns = {"Pi": plant.states, "K": plant.outputs, "N": plant.outputs, "TB": plant.inputs}
    for pair, (i, j) in enumerate(design.problem.pairs):
        group = f"Mode {i + 1}, then mode {j + 1}" if design.needs_mode else "Every sample"
        for letter, names in (columns | {"TH": plant.nonlinear_terms}).items():
            if names:
                yield NamedGain(group, letter, plant.states, names, getattr(design, letter)[pair])
