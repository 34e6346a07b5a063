"""The two halves of the proof: E bounds what a step rounds, and the decay covers all within E."""

from itertools import product

import numpy as np
import pytest

from support.designs import design_of
from support.precision import TIGHT
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Vector
from swobs.codegen.lowering import lower
from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.analysis.rounding import ErrorDynamics
from swobs.designer.graph import graph_from_edges

LOOP = graph_from_edges(1, [(0, 0, 0)])
EXAMPLES = ("aircraft", "drum_boiler", "multirate", "switched", "descriptor")
DESIGNS = TIGHT | {name: lambda name=name: design_of(name) for name in EXAMPLES}
DESIGNS["renewal"] = lambda: design_of("aircraft", observer={"method": "renewal"})


def one_edge(F, E, T):
    return ErrorDynamics(LOOP, F[None], np.abs(F)[None], E[None], T[None])


def worst_gain(F, E, T):
    """The worst error within E |e| is at a corner, so trying every sign finds it exactly."""
    signs = np.array(list(product((-1, 1), repeat=len(F))))
    corners = signs[:, None, :, None] * E * signs[None, :, None, :]
    return np.linalg.matrix_norm(T @ (F + corners) @ np.linalg.inv(T), ord=2).max()


def random_edge(seed):
    """Return F, E and T: a mode near 1 among faster ones, in skewed and badly scaled states."""
    random = np.random.default_rng(seed)
    n = random.integers(2, 6)
    T = (np.eye(n) + random.normal(size=(n, n))) * 10 ** random.uniform(-3, 3, n)
    poles = [1 - 10 ** random.uniform(-4, -1), *random.uniform(-0.9, 0.9, n - 1)]
    F = np.linalg.inv(T) * poles @ T
    return F, np.abs(F) * 10 ** random.uniform(-8, -4, (n, 1)), T


def test_no_rounding_within_its_bound_beats_the_proved_decay():
    tighter = 0
    for F, E, T in map(random_edge, range(200)):
        proved = one_edge(F, E, T).decay_bound()
        assert worst_gain(F, E, T) <= proved
        tighter += proved < edge_gains(LOOP, F[None], T[None], None, E[None])[0]
    assert tighter > 50


def test_rounding_in_a_fast_mode_costs_a_slow_one_next_to_nothing():
    F, E, T = np.diag([0.9999, 0.5]), np.array([[1e-8, 1e-8], [1e-3, 1e-2]]), np.eye(2)
    assert edge_gains(LOOP, F[None], T[None], None, E[None])[0] > 1
    assert worst_gain(F, E, T) <= one_edge(F, E, T).decay_bound() < 0.99991


def test_rounding_that_can_outweigh_the_decay_is_not_certified():
    dynamics = one_edge(np.array([[1 - 1e-8]]), np.array([[2e-8]]), np.eye(1))
    assert dynamics.in_exact_arithmetic().decay_bound() < 1 < dynamics.decay_bound()


class AtRest:
    """A Program on a plant at rest, so that its state is the error, and each step is F's."""

    def __init__(self, design, random):
        self.design, self.dynamics, self.random = design, design.error_dynamics(), random
        self.program = lower(design)
        self.reference, self.node = Reference(self.program), 0
        self.reference.init(random.normal(size=len(design.plant.states)))

    def read(self, *names):
        kept = {each.name: each for each in self.program.kept if isinstance(each, Vector)}
        names = ["own" if name == "x" and "own" in kept else name for name in names]
        values = [self.reference._machine.reader(kept[name])() for name in names if name in kept]
        return np.concatenate([[], *values])

    def state(self):
        names = {
            "multirate": ["prediction"],
            "renewal": ["prediction", "carried"],
            "switched-uio": ["x"],
            "descriptor": ["x"],
        }.get(self.design.method, ["x", "d", "d_model"])
        size = self.dynamics.F.shape[-1]
        state, remainder = self.read(*names)[:size], self.read("remainder")
        state[list(self.design.arithmetic.compensated[: len(remainder)])] += remainder
        return state

    def step(self, label):
        record = {each.name: None for each in self.program.inputs} | {"lost": 0}
        if losses := getattr(self.design, "losses", None):
            record["lost"] = int(
                ~losses.received[label % losses.count] @ 2 ** np.arange(len(losses.channels))
            )
        if "mode" in record:
            record["mode"] = 1
        self.reference.correct(*record.values())
        self.reference.predict(None)

    def next_label(self):
        graph = self.dynamics.graph
        edges = graph.source == self.node
        edge = self.random.choice(
            np.flatnonzero(edges & ((graph.target == 0) | (not self.design.needs_mode)))
        )
        self.node = graph.target[edge]
        return graph.label[edge]


@pytest.mark.parametrize("name", DESIGNS)
def test_each_step_of_the_program_rounds_within_its_bound(name):
    design, nearest = DESIGNS[name](), 0.0
    for seed in range(10):
        run = AtRest(design, np.random.default_rng(seed))
        run.step(run.next_label())
        for _ in range(20):
            before, label = run.state(), run.next_label()
            run.step(label)
            error = np.abs(run.state() - run.dynamics.F[label] @ before)
            bound = run.dynamics.rounding[label] @ np.abs(before) + 1e-40
            nearest = max(nearest, (error / bound).max())
    assert 0.005 < nearest <= 1


@pytest.mark.parametrize("name", TIGHT)
def test_each_tight_design_needs_its_remedy(name):
    design = TIGHT[name]()
    assert design.basis is not None if name.startswith("basis") else design.compensated
