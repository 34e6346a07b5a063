"""Search the covered sequences for a large error, to show how much slack the proved bounds have.

A greedy search, guided by a certificate, picks the first steps of a path, and its last cycle then
repeats for ever. Each result is that of a real path of the error's recursion, with no rounding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np

from swobs.designer.analysis.error_system import SIGMAS, ErrorSystem
from swobs.designer.arrays import Array, Flags, Indices, Matrix, spectral_radius
from swobs.designer.graph import Graph

_GREEDY_STEPS = 100
_MAX_CHOICES = 256
"""Of the edges at a node, evenly spread."""
_STARTS = 2
_MAX_DWELL = 4096
_MAX_PAIRS = 6
"""Of nodes, to switch between at a dwell time up to that."""
_GRID = 1.02
"""The ratio of one time at which a free response is looked at to the last."""
_FADED = 50.0
"""How many time constants a free response is followed for."""
_MAX_TIME = 1e13
_BLOCKS_PER_LENGTH = 48
_MAX_DOUBLINGS = 40


@dataclass(frozen=True, eq=False)
class Path:
    """The labels `first`, and then those of `cycle` for ever."""

    first: Indices
    cycle: Indices


def worst_transient(system: ErrorSystem, units: Array, factors: Array) -> tuple[float, float]:
    """Return the largest overshoot found, and the most samples that an error took to halve."""
    graph, x, starts = system.graph, system.certified, system.starts
    first = starts.state * units[system.leading]
    sizes = np.linalg.matrix_norm(factors[starts.node] @ first[:, x], ord=2)
    F = system.whole.F[graph.label][:, x, x]
    H = system.H[graph.label][:, system.leading] / units[system.leading, None]
    overshoot, samples = 1.0, 0.0
    for seen in (factors[graph.target] @ F, H[:, :, x] @ F):
        for start in np.argsort(-sizes, kind="stable")[:_STARTS]:

            def scores(state: Matrix, edges: Indices, seen: Array = seen) -> Array:
                return np.asarray(((seen[edges] @ state) ** 2).sum(axis=(1, 2)))

            path = _greedy_path(system, graph, int(starts.node[start]), first[start, x], F, scores)
            peak, time = free_response(system, units, first[start], path)
            overshoot, samples = max(overshoot, peak), max(samples, time)
    for cycle in _soonest_switching(system):
        start = first[starts.node == graph.source[cycle[0]]][0]
        peak, time = free_response(system, units, start, Path(cycle[:0], graph.label[cycle]))
        overshoot, samples = max(overshoot, peak), max(samples, time)
    return overshoot, samples


def worst_errors(system: ErrorSystem, factors: Array) -> tuple[Array, Array]:
    """Return per estimate the largest error found, and what each column of the box adds there.

    On a given path the worst noise is known: each entry is at its limit, with the sign of its
    effect. The path is chosen backward in time, from the sample at which the error is read.
    `factors` should be such that noise takes |T s| to about 1.
    """
    graph, x, noises = system.graph, system.certified, system.G.shape[-1]
    usable = _with_endless_past(graph)
    backward = Graph(graph.nodes, graph.target, graph.source, graph.label)
    W, white_F, white_H = system.whitened
    F, box = system.whole.F[graph.label], W @ system.box
    inverse = np.linalg.inv(factors)[graph.source]
    G, later = SIGMAS * system.G[graph.label], F[:, :, x] @ inverse
    H, direct = system.H[graph.label], SIGMAS * np.abs(system.J[graph.label]).sum(axis=2)
    promise = direct + np.linalg.norm(H[:, :, x] @ inverse, axis=2)
    lasts = np.where((usable & ~system.switches)[:, None], promise, -1).argmax(axis=0)

    def scores(column: Matrix, edges: Indices) -> Array:
        rest = np.sqrt(((column.T @ later[edges]) ** 2).sum(axis=(1, 2)))
        return np.asarray(np.abs(column.T @ G[edges]).sum(axis=(1, 2)) + rest)

    found, shares = np.zeros(len(lasts)), np.zeros((len(lasts), box.shape[-1]))
    for i, last in enumerate(lasts):
        node, row = int(graph.source[last]), H[last, i]
        path = _greedy_path(system, backward, node, row[:, None], F.swapaxes(1, 2), scores, usable)
        shares[i] = _summed_effects(white_F, box, white_H[graph.label[last], i], path)
        found[i] = direct[last, i] + shares[i, :noises].sum()
    for cycle in _soonest_switching(system):
        path = Path(cycle[:0], graph.label[cycle[::-1]])
        for i, row in enumerate(white_H[graph.label[cycle[0]]]):
            summed = _summed_effects(white_F, box, row, path)[:noises].sum()
            found[i] = max(found[i], direct[cycle[0], i] + summed)
    return found, shares


def free_response(
    system: ErrorSystem, units: Array, start: Matrix, path: Path
) -> tuple[float, float]:
    """Return the peak of the error's size from s = `start` e, and its samples to halve.

    Both are for the worst e of size 1. The time is inf if the error does not die out.
    """
    (W, F, H), lead, period = system.whitened, len(path.first), len(path.cycle)
    H = H[:, system.leading] / units[system.leading, None]
    early, within = _products(F[path.first]) @ (W @ start), _products(F[path.cycle])
    whole, state = within[-1], early[-1]
    moved = np.flatnonzero(np.abs(H).any(axis=(0, 1)) | whole[system.certified].any(axis=0))
    if (
        not np.isfinite(whole).all()
        or (radius := spectral_radius(whole[np.ix_(moved, moved)])) >= 1
    ):
        return 1.0, np.inf
    horizon = min(period * (len(whole) + _FADED / -np.log(max(radius, 1e-300))), _MAX_TIME)
    grid = _GRID ** np.arange(np.log(horizon) / np.log(_GRID))
    turns, phase = np.divmod(np.unique(np.append(0, grid).astype(np.int64)), period)
    states = np.tile(state, (len(turns), 1, 1))
    for bit in range(int(turns[-1]).bit_length()):
        due = np.flatnonzero(turns >> bit & 1)
        states[due], whole = whole @ states[due], whole @ whole
    errors = np.concatenate(
        [H[path.first] @ early[:-1], H[path.cycle[phase]] @ within[phase] @ states]
    )
    times = np.append(np.arange(lead), lead + turns * period + phase)
    sizes = np.linalg.matrix_norm(np.nan_to_num(errors, nan=0.0), ord=2)
    return float(sizes.max()), float(times[sizes > 0.5].max(initial=-1) + 1)


def _products(F: Array) -> Array:
    """Return I, F[0], F[1] F[0], and so on."""
    products = np.tile(np.eye(F.shape[-1]), (len(F) + 1, 1, 1))
    for k, each in enumerate(F):
        np.matmul(each, products[k], out=products[k + 1])
    return products


def _greedy_path(
    system: ErrorSystem,
    graph: Graph,
    node: int,
    state: Matrix,
    F: Array,
    scores: Callable[[Matrix, Indices], Array],
    usable: Flags | None = None,
) -> Path:
    """Return the path that takes the edge of the highest score at each step. `F` is per edge."""
    allowed = np.ones(len(F), bool) if usable is None else usable
    switches, choices = system.switches, dict[tuple[int, bool], Indices]()
    edges, visits, wait = list[int](), dict[int, int](), 0
    while len(edges) < _GREEDY_STEPS or node not in visits:
        if (key := (node, wait > 0)) not in choices:
            leaving = np.flatnonzero((graph.source == node) & allowed & ~(switches & key[1]))
            choices[key] = leaving[:: -(-len(leaving) // _MAX_CHOICES)]
        if len(edges) >= _GREEDY_STEPS // 2:
            visits.setdefault(node, len(edges))
        options = choices[key]
        edge = int(options[scores(state, options).argmax() if len(options) > 1 else 0])
        edges.append(edge)
        state = F[edge] @ state
        node, wait = int(graph.target[edge]), system.dwell - 1 if switches[edge] else wait - 1
    labels = graph.label[edges]
    if system.dwell > 1:
        return Path(labels, graph.label[(graph.source == node) & ~switches][:1])
    return Path(labels, labels[visits[node] :])


def _soonest_switching(system: ErrorSystem) -> Iterator[Indices]:
    """Yield the edges of cycles between two nodes that switch whenever the dwell time allows."""
    graph = system.graph
    edge = {
        ends: i
        for i, ends in enumerate(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    }
    pairs = permutations(range(graph.nodes), 2) if 1 < system.dwell <= _MAX_DWELL else ()
    for i, j in islice(pairs, _MAX_PAIRS):
        there_and_back = [edge[i, j], edge[j, j], edge[j, i], edge[i, i]]
        yield np.repeat(there_and_back, [1, system.dwell - 1] * 2)


def _with_endless_past(graph: Graph) -> Flags:
    """Return per edge whether paths of every length lead up to it."""
    usable = np.ones(len(graph.label), bool)
    while (fewer := np.isin(graph.source, graph.target[usable])).sum() < usable.sum():
        usable = fewer
    return usable


def _summed_effects(F: Array, box: Array, row: Array, path: Path) -> Array:
    """Return per column of the box the sum of its effects' magnitudes, along a backward path.

    Far back, each input keeps its value over ever longer blocks of cycles, which gives less.
    """
    rows = row @ _products(F[path.first].swapaxes(1, 2)).swapaxes(1, 2)
    total = np.abs(rows[:-1, None] @ box[path.first]).sum(axis=(0, 1))
    within = _products(F[path.cycle].swapaxes(1, 2)).swapaxes(1, 2)
    effects, row = within[:-1] @ box[path.cycle], rows[-1]
    power, block = within[-1], np.eye(len(row))
    for _ in range(_MAX_DOUBLINGS):
        starts = []
        for _ in range(_BLOCKS_PER_LENGTH):
            starts.append(row)
            row = row @ power
        added = np.abs(np.array(starts) @ block @ effects).sum(axis=(0, 1))
        total += added
        if not added.sum() > 1e-5 * total.sum():
            break
        block, power = block + power @ block, power @ power
    return np.asarray(total)
