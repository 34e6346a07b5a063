"""Solve a semidefinite program. cvxpy loads slowly, so it is imported only inside functions."""

import warnings
from typing import Any


def solved(problem: Any, **settings: float) -> bool:
    """Solve a cvxpy problem, and return whether its variables now hold values.

    They may be inaccurate or wrong: a result counts only once it has been rechecked.
    """
    import cvxpy as cp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(cp.CLARABEL, max_threads=1, **settings)
        except cp.SolverError:
            return False
    return all(variable.value is not None for variable in problem.variables())
