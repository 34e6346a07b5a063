"""A table of gains on its way through the search."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from swobs.designer.dropout import memory
from swobs.designer.dropout.constraints import Constraints
from swobs.designer.dropout.problem import Problem
from swobs.designer.dropout.refinement import Refiner, Solution

WORTHWHILE = 0.98**2
"""A larger memory is kept only if it brings the mean squared error down to this share."""
_STRAYED = 10
"""Of the least error. From gains worse than this, where a refinement ends is left to rounding."""


@dataclass(frozen=True, eq=False)
class Table:
    """Gains with a certain memory, and how near they came to their constraints."""

    contexts: list[memory.Context]
    problem: Problem
    constraints: Constraints
    solution: Solution
    roomy: Solution
    """As `solution`, before that was pressed against the boundary, where no step may be left."""
    is_patient: bool = False
    """Whether to back away from the boundary before each refinement. It may end better or worse."""

    @property
    def is_certified(self) -> bool:
        return self.solution.decay <= self.constraints.decay

    @property
    def J(self) -> float:
        return self.solution.gains.J

    def refined(self, start: Solution, on_step: Callable[[], None], settles: bool) -> "Table":
        """Return the table that `start` leads to. With `settles`, stop once it is certified."""
        refiner = Refiner(self.problem, self.constraints, on_step)
        solution = roomy = refiner.reach(start)
        if roomy.decay <= self.constraints.decay and not settles:
            roomy = refiner.backed_away(roomy) if self.is_patient else roomy
            solution = refiner.improve(roomy)
        return replace(self, solution=solution, roomy=roomy)

    def retried(self, origin: Solution, on_step: Callable[[], None]) -> "Table":
        """Return this certified table refined with patience, from `origin` if it has strayed."""
        start = self.roomy
        if start.gains.J > _STRAYED * origin.gains.J:
            near = Refiner(self.problem, self.constraints, on_step).reach_gently(origin)
            if near.decay <= self.constraints.decay and near.gains.J < start.gains.J:
                start = near
        return replace(self, is_patient=True).refined(start, on_step, settles=False)

    def beats(self, best: "Table") -> bool:
        """Return whether this table is worth having more memory than `best`."""
        if best.is_certified:
            return self.is_certified and self.J < WORTHWHILE * best.J
        goal = best.constraints.decay
        return self.solution.decay - goal < 0.7 * (best.solution.decay - goal)
