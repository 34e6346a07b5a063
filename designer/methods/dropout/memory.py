"""The gains' memory of earlier losses: a context tree, as in a variable-order Markov model.

A state of the memory is a context: a short run of loss sets. The observer is in the longest context
that the recent past ends with. Every prefix of a context is a context too, so the next state
follows from the present one and the loss set alone.
"""

from dataclasses import replace

import numpy as np

from swobs.designer.analysis.covariance import expectation
from swobs.designer.analysis.estimation import EstimationProblem
from swobs.designer.analysis.least_error import evaluate_gains
from swobs.designer.arrays import Array, Indices, sum_by_group
from swobs.designer.methods.dropout.refinement import EdgeConstraints, Iterate
from swobs.designer.numerics.barrier import LyapunovCertificate, expand_barrier

Context = tuple[int, ...]


def memory_automaton(contexts: list[Context], sets: int) -> Indices:
    """Return the next state, per state and loss set. The first context is the empty one."""
    return _longest_suffixes(
        contexts, [(*context, s) for context in contexts for s in range(sets)]
    ).reshape(len(contexts), sets)


def rank_extensions(
    contexts: list[Context],
    problem: EstimationProblem,
    constraints: EdgeConstraints,
    iterate: Iterate,
) -> list[Context]:
    """Return the contexts that are one sample longer than a known one, most promising first.

    A context helps where the Lagrange multipliers of its edges are large, and where the error
    covariance after it differs most from that after the others that now share its state.
    """
    graph, gains = constraints.graph, iterate.gains
    expansion = expand_barrier(graph, constraints.matrices(problem, gains.K), iterate.certificate)
    multipliers = sum_by_group(graph.label, np.linalg.trace(expansion.R), len(gains.K))
    score = multipliers / multipliers.sum() + _covariance_divergence(problem, gains.corrected)
    ranked = np.argsort(-score, kind="stable").tolist()
    sets = problem.losses.count
    longer = [(*contexts[entry // sets], entry % sets) for entry in ranked]
    return [context for context in longer if context not in contexts and any(context)]


def with_memory(problem: EstimationProblem, contexts: list[Context]) -> EstimationProblem:
    """Return the same problem for gains that remember these contexts."""
    return replace(problem, memory=memory_automaton(contexts, problem.losses.count))


def lift_iterate(
    iterate: Iterate,
    old: tuple[list[Context], EdgeConstraints],
    new: tuple[list[Context], EdgeConstraints],
    problem: EstimationProblem,
) -> Iterate | None:
    """Return the same observer and certificate, restated for the `problem` of a larger memory."""
    state, K = _longest_suffixes(old[0], new[0]), iterate.gains.K
    gains = evaluate_gains(
        problem, K.reshape(len(old[0]), -1, *K.shape[1:])[state].reshape(-1, *K.shape[1:])
    )
    number = {node: i for i, node in enumerate(old[1].loss_nodes)}
    nodes = [number[state[h], burst] for h, burst in new[1].loss_nodes]
    nodes += range(len(number), old[1].graph.nodes)
    certificate = LyapunovCertificate(iterate.certificate.factors[nodes], iterate.decay)
    return Iterate(gains, certificate) if gains else None


def _longest_suffixes(contexts: list[Context], histories: list[Context]) -> Indices:
    """Return per history the longest context that it ends with."""
    number = {context: state for state, context in enumerate(contexts)}
    endings = ((history[i:] for i in range(len(history) + 1)) for history in histories)
    return np.array([next(number[end] for end in ends if end in number) for ends in endings])


def _covariance_divergence(problem: EstimationProblem, corrected: Array) -> Array:
    """Return per entry its share of the Kullback-Leibler divergence from its next mode's mean."""
    chain = problem.chain
    own = problem.predict(corrected)
    pooled = expectation(chain.mode_after, expectation(chain.entry_before, own))
    ratio = np.linalg.solve(pooled, own)
    divergence = np.linalg.trace(ratio) - np.linalg.slogdet(ratio).logabsdet - len(problem.A)
    spread = chain.entry_probability * np.maximum(divergence, 1e-12)
    return np.asarray(spread / spread.sum())
