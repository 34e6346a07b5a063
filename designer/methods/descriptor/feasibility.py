"""Why no descriptor observer exists: assumptions A2 to A4 of Koenig, Marx and Jacquet.

A2 is the rank condition for decoupling d, A3 is strong detectability (no unstable invariant
zero), and A4 excludes redundant signals. Each is decided in exact arithmetic.
"""

import numpy as np

from swobs.designer.analysis.detectability import slowest_mode
from swobs.designer.arrays import Matrix
from swobs.designer.errors import DesignError
from swobs.designer.methods.descriptor.decoupling import Decoupling, pair_decouplings
from swobs.designer.methods.descriptor.problem import DescriptorProblem
from swobs.designer.numerics import exact
from swobs.designer.wording import describe_mode, is_stable_eigenvalue, quote_names


def required_decouplings(problem: DescriptorProblem) -> list[Decoupling]:
    """Return the gains of each pair, or raise DesignError for each way in which A2 or A3 fails."""
    candidates = pair_decouplings(problem, cancels_phi=False)
    decouplings, failures = [], []
    for (i, j), found in zip(problem.pairs, candidates, strict=True):
        if found is None:
            failures.append(_explain_rank_failure(problem, i, j))
            continue
        decouplings.append(found)
        if i == j and (failure := _explain_slow_zero(problem, i, found)):
            failures.append(failure)
    if not failures:
        return decouplings
    # Sampling rounds the matrices, and a proof about them is none about the plant.
    proved = problem.spec.plant.time == "discrete"
    verdict = "No observer of this form exists." if proved else "No observer was found."
    more = [f"{len(failures) - 3} more pairs of modes fail."] if len(failures) > 3 else []
    raise DesignError(" ".join([verdict, *failures[:3], *more, *redundancy_notes(problem)]))


def redundancy_notes(problem: DescriptorProblem) -> list[str]:
    """Return a sentence for each part of A4 that fails. This design needs none of them."""
    (p, n), (m, q) = problem.modes[0].A.shape, problem.modes[0].Dd.shape
    parts = {
        "the disturbances do not act independently ([Bd; Dd] lacks full column rank)": [
            _rank(np.vstack([mode.Bd, mode.Dd])) < q for mode in problem.modes
        ],
        "some outputs repeat others ([C Dd] lacks full row rank)": [
            _rank(np.hstack([mode.C, mode.Dd])) < m for mode in problem.modes
        ],
        "there are too few equations and outputs to leave the gains any freedom": [
            p + 2 * m <= n + q + _rank(mode.Dd) for mode in problem.modes
        ],
    }
    return [
        f"Assumption A4 fails{problem.locate(fails.index(True), fails.index(True))}: {what}. "
        "That alone stops no design."
        for what, fails in parts.items()
        if any(fails)
    ]


def _explain_rank_failure(problem: DescriptorProblem, i: int, j: int) -> str:
    """Name the states that the null space of the pair's pencil leaves undetermined."""
    now, then = problem.modes[i], problem.modes[j]
    n, zero = len(now.states), np.zeros_like
    pencil = np.block(
        [
            [then.E, now.Bd, zero(now.Bd)],
            [zero(now.C), now.Dd, zero(now.Dd)],
            [then.C, zero(now.Dd), then.Dd],
        ]
    )
    undetermined = exact.nearest_floats(exact.null_space(exact.decimal_matrix(pencil)))[:n].any(
        axis=1
    )
    states = quote_names(now.states[state] for state in np.flatnonzero(undetermined))
    way_out = " or forbid this switch with `next`," if i != j else ""
    return (
        f"Assumption A2 fails{problem.locate(i, j)}: the equations and the outputs of two samples "
        f"do not determine the next {states} while d is unknown. Measure it,"
        f"{way_out} or remove a disturbance."
    )


def _explain_slow_zero(problem: DescriptorProblem, i: int, found: Decoupling) -> str | None:
    """Name an invariant zero, which is a pole of Pi whatever the gains, if it is too slow."""
    to_Pi, decay = exact.decimal_matrix(found.to_Pi), problem.spec.observer.decay
    Pi = found.particular * to_Pi
    unobservable = exact.null_space(exact.observability_rows(Pi, found.directions * to_Pi))
    zero = slowest_mode(Pi, unobservable, decay or 1.0, None)
    if zero is None:
        return None
    what = (
        "the invariant zero at "
        f"{describe_mode(zero, problem.modes[0].states, problem.scales.state)} shows in no output, "
        "so it stays a pole of the error. Add a sensor for it"
    )
    if decay and is_stable_eigenvalue(zero.z):
        return f"The decay {decay} is out of reach{problem.locate(i, i)}: {what}, or raise it."
    return f"Assumption A3 fails{problem.locate(i, i)}: {what}."


def _rank(matrix: Matrix) -> int:
    return int(exact.decimal_matrix(matrix).rank())
