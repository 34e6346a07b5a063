"""Assumptions A2 to A4 of Koenig, Marx and Jacquet, in exact arithmetic and in the user's words."""

import numpy as np

from swobs.designer.analysis.detectability import slowest_mode
from swobs.designer.arrays import Matrix
from swobs.designer.errors import DesignError
from swobs.designer.methods.descriptor.decoupling import Decoupling
from swobs.designer.methods.descriptor.lmi import decouplings_of
from swobs.designer.methods.descriptor.problem import Task
from swobs.designer.numerics import exact
from swobs.designer.wording import described, fades, quoted


def required_decouplings(task: Task) -> list[Decoupling]:
    """Return the gains of each pair, or raise DesignError for each way in which A2 or A3 fails."""
    decouplings, failures = [], []
    for (i, j), found in zip(task.pairs, decouplings_of(task, False), strict=True):
        if found is None:
            failures.append(_undetermined(task, i, j))
            continue
        decouplings.append(found)
        if i == j and (failure := _slow_zero(task, i, found)):
            failures.append(failure)
    if not failures:
        return decouplings
    # Sampling rounds the matrices, and a proof about them is none about the plant.
    proved = task.spec.plant.time == "discrete"
    verdict = "No observer of this form exists." if proved else "No observer was found."
    more = [f"{len(failures) - 3} more pairs of modes fail."] if len(failures) > 3 else []
    raise DesignError(" ".join([verdict, *failures[:3], *more, *redundancies(task)]))


def redundancies(task: Task) -> list[str]:
    """Return a sentence for each part of A4 that fails. This design needs none of them."""
    (p, n), (m, q) = task.modes[0].A.shape, task.modes[0].Dd.shape
    parts = {
        "the disturbances do not act independently ([Bd; Dd] lacks full column rank)": [
            _rank(np.vstack([mode.Bd, mode.Dd])) < q for mode in task.modes
        ],
        "some outputs repeat others ([C Dd] lacks full row rank)": [
            _rank(np.hstack([mode.C, mode.Dd])) < m for mode in task.modes
        ],
        "there are too few equations and outputs to leave the gains any freedom": [
            p + 2 * m <= n + q + _rank(mode.Dd) for mode in task.modes
        ],
    }
    return [
        f"Assumption A4 fails{task.where(fails.index(True), fails.index(True))}: {what}. "
        "That alone stops no design."
        for what, fails in parts.items()
        if any(fails)
    ]


def _undetermined(task: Task, i: int, j: int) -> str:
    now, then = task.modes[i], task.modes[j]
    n, zero = len(now.states), np.zeros_like
    pencil = np.block(
        [
            [then.E, now.Bd, zero(now.Bd)],
            [zero(now.C), now.Dd, zero(now.Dd)],
            [then.C, zero(now.Dd), then.Dd],
        ]
    )
    moves = exact.floats(exact.null_space(exact.rational(pencil)))[:n].any(axis=1)
    states = quoted(now.states[state] for state in np.flatnonzero(moves))
    way_out = " or forbid this switch with `next`," if i != j else ""
    return (
        f"Assumption A2 fails{task.where(i, j)}: the equations and the outputs of two samples do "
        f"not determine the next {states} while d is unknown. Measure it,"
        f"{way_out} or remove a disturbance."
    )


def _slow_zero(task: Task, i: int, found: Decoupling) -> str | None:
    """Name a pole that Pi keeps whatever the gains, if it is too slow."""
    dynamics, decay = exact.rational(found.dynamics), task.spec.observer.decay
    Pi = found.particular * dynamics
    hidden = exact.null_space(exact.observed(Pi, found.directions * dynamics))
    zero = slowest_mode(Pi, hidden, decay or 1.0, None)
    if zero is None:
        return None
    what = (
        f"the zero at {described(zero, task.modes[0].states, task.units.state)} is a motion that "
        "no output shows, so the error keeps it. Add a sensor for it"
    )
    if decay and fades(zero.z):
        return f"The decay {decay} is out of reach{task.where(i, i)}: {what}, or raise it."
    return f"Assumption A3 fails{task.where(i, i)}: {what}."


def _rank(matrix: Matrix) -> int:
    return int(exact.rational(matrix).rank())
