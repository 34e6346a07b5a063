"""The methods side by side."""

from swobs._api.arguments import check_simulation
from swobs._defaults import COMPARED_STEPS
from swobs.designer.comparison.table import Comparison, compare
from swobs.designer.design import Design
from swobs.designer.progress import Progress, silent
from swobs.designer.spec import Spec


def compare_methods(
    source: Spec | Design,
    *,
    steps: int = COMPARED_STEPS,
    seed: int = 0,
    progress: Progress = silent,
) -> Comparison:
    """Design every method for a spec, and simulate them beside a Kalman filter and hold-last-value.

    All meet the same `steps` samples of noise and losses, under each kind of disturbance. A design
    is used as it is for its own method. DesignError is raised only if no method applies.
    """
    check_simulation(steps, seed)
    return compare(source, steps, seed, progress)
