"""Compare the methods for a spec with each other, a Kalman filter and hold-last-value."""

from dataclasses import replace
from pathlib import Path

from swobs._api.arguments import AnyPath, check_plot, check_simulation
from swobs._api.designs import require_spec
from swobs._defaults import COMPARED_STEPS
from swobs.designer.comparison.compare import compare, compare_sole_method
from swobs.designer.comparison.scores import Comparison
from swobs.designer.design import Design, LossDesign
from swobs.designer.progress import Progress, silent
from swobs.designer.registry import design_observer, method_for, require_applicable_keys
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import locate_errors, spec_origin


def compare_methods(
    source: Spec | Design,
    *,
    steps: int = COMPARED_STEPS,
    seed: int = 0,
    plot: AnyPath | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Design every method for a spec, and simulate them beside a Kalman filter and hold-last-value.

    All meet the same `steps` samples of noise and losses, under each kind of disturbance. A design
    is used as it is for its own method. DesignError is raised only if no method applies.
    A spec with modes, bounds, a schedule or a descriptor plant has one method, and one scenario.
    `plot` (.png, .svg or .pdf) gets a picture of the state errors.
    """
    spec = source.spec if isinstance(source, Design) else source
    require_spec(spec)
    check_simulation(steps, seed)
    check_plot(plot, *spec_origin(spec).files)
    with locate_errors(spec):
        require_applicable_keys(spec)
        if issubclass(method_for(spec).design, LossDesign):
            comparison = compare(source, steps, seed, progress)
        else:
            design = source if isinstance(source, Design) else design_observer(spec, progress)
            comparison = compare_sole_method(design, steps, seed, progress)
    if isinstance(source, Design) and source.rounding_warning:
        findings = [f"Warning: {source.rounding_warning}", *comparison.findings]
        comparison = replace(comparison, findings=findings)
    if plot is not None:
        from swobs._plots.comparisons import plot_comparison  # matplotlib is slow to import

        plot_comparison(Path(plot), comparison)
    return comparison
