"""What the gains remember of earlier losses, and how that memory grows.

A state of the memory is a context: a short run of loss sets. The observer is in the longest
context that the recent past ends with. Every start of a context is a context too, so the next
state follows from the present one and the loss set alone.
"""

from dataclasses import replace

import numpy as np

from swobs.designer.analysis.covariance import mixed
from swobs.designer.arrays import Array, Indices, summed
from swobs.designer.methods.dropout.least_error import performance
from swobs.designer.methods.dropout.problem import Problem
from swobs.designer.methods.dropout.refinement import Constraints, Solution
from swobs.designer.numerics.barrier import Certificate, expansion_at

Context = tuple[int, ...]


def memory_of(contexts: list[Context], sets: int) -> Indices:
    """Return the next state, per state and loss set. The first context is the empty one."""
    return _states(contexts, [(*context, s) for context in contexts for s in range(sets)]).reshape(
        len(contexts), sets
    )


def best_extensions(
    contexts: list[Context], problem: Problem, constraints: Constraints, solution: Solution
) -> list[Context]:
    """Return the contexts that are one sample longer than a known one, most promising first.

    A context helps where the certificate presses hardest on the gains, and where the error after
    it differs most from the error after the others that now share its state.
    """
    graph, gains = constraints.graph, solution.gains
    near = expansion_at(graph, constraints.matrices(problem, gains.K), solution.certificate)
    pressure = summed(graph.label, np.linalg.trace(near.R), len(gains.K))
    score = pressure / pressure.sum() + _mismatch(problem, gains.corrected)
    ranked = np.argsort(-score, kind="stable").tolist()
    sets = problem.losses.count
    longer = [(*contexts[entry // sets], entry % sets) for entry in ranked]
    return [context for context in longer if context not in contexts and any(context)]


def with_memory(problem: Problem, contexts: list[Context]) -> Problem:
    """Return the same problem for gains that remember these contexts."""
    return replace(problem, memory=memory_of(contexts, problem.losses.count))


def lifted(
    solution: Solution,
    old: tuple[list[Context], Constraints],
    new: tuple[list[Context], Constraints],
    problem: Problem,
) -> Solution | None:
    """Return the same observer and certificate, spelt out for the `problem` of a larger memory."""
    state, K = _states(old[0], new[0]), solution.gains.K
    gains = performance(
        problem, K.reshape(len(old[0]), -1, *K.shape[1:])[state].reshape(-1, *K.shape[1:])
    )
    number = {node: i for i, node in enumerate(old[1].loss_nodes)}
    nodes = [number[state[h], burst] for h, burst in new[1].loss_nodes]
    nodes += range(len(number), old[1].graph.nodes)
    certificate = Certificate(solution.certificate.factors[nodes], solution.decay)
    return Solution(gains, certificate) if gains else None


def _states(contexts: list[Context], histories: list[Context]) -> Indices:
    """Return per history the longest context that it ends with."""
    number = {context: state for state, context in enumerate(contexts)}
    endings = ((history[i:] for i in range(len(history) + 1)) for history in histories)
    return np.array([next(number[end] for end in ends if end in number) for ends in endings])


def _mismatch(problem: Problem, corrected: Array) -> Array:
    """Return per entry its share of the spread of covariances within its next situation."""
    chain, A = problem.chain, problem.A
    own = A @ corrected @ A.T + problem.Q
    pooled = mixed(chain.situation_after, mixed(chain.entry_before, own))
    ratio = np.linalg.solve(pooled, own)
    divergence = np.linalg.trace(ratio) - np.linalg.slogdet(ratio).logabsdet - len(A)
    spread = chain.entry_share * np.maximum(divergence, 1e-12)
    return np.asarray(spread / spread.sum())
