"""The order in which the ways to a certified table are tried."""

from swobs.designer.dropout.least_error import Performance, performance
from swobs.designer.dropout.refinement import Refiner, Solution
from swobs.designer.dropout.sdp_start import certified_start
from swobs.designer.lyapunov import loose_certificate, tightened


def certified(refiner: Refiner, least_error: Performance, decay: float) -> Solution:
    """Return the best table found for `decay` or, if there is none, the one that came nearest.

    The least-error gains are kept if they certify as they are.
    """
    problem, graph = refiner.problem, refiner.graph
    F = problem.error_matrices(least_error.K)
    loose = loose_certificate(graph, F)
    solution = Solution(least_error, tightened(graph, F, loose, decay))
    if solution.decay <= decay:
        return solution
    solution = refiner.reach(Solution(least_error, loose), decay)
    if solution.decay > decay:
        start = certified_start(problem, graph, decay)
        if not start or not (gains := performance(problem, start[0])):
            return solution
        solution = Solution(gains, start[1])
    return refiner.improve(solution, decay)
