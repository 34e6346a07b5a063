"""Compare the methods for a spec with each other, a Kalman filter and hold-last-value."""

from dataclasses import replace
from pathlib import Path

from swobs._api.arguments import AnyPath, check_plot, check_simulation
from swobs._api.designs import require_spec
from swobs._defaults import COMPARED_STEPS
from swobs.designer.comparison.compare import compare, compare_sole_method
from swobs.designer.comparison.scores import Comparison
from swobs.designer.comparison.sensors import compare_on_sensors
from swobs.designer.design import Design, LossDesign
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.model.plant import sampled_plant
from swobs.designer.progress import Progress, silent
from swobs.designer.registry import design_observer, method_for, require_applicable_keys
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import locate_errors, spec_origin

_PERIODS, _MOST_STEPS = 500, 50_000


def steps_to_compare(source: Spec | Design) -> int:
    """Return the commands' default for `steps`, which is more if a [[sensor]] is slow."""
    spec = source.spec if isinstance(source, Design) else source
    slowest = max((table.period or 0.0 for table in spec.sensor or ()), default=0.0)
    wanted = min(_PERIODS * slowest / sampled_plant(spec).dt, _MOST_STEPS)
    return max(COMPARED_STEPS, 1000 * round(wanted / 1000))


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
    One with sensors meets normal traffic, its outages and wild values. Give it `steps` for some
    500 samples of its slowest sensor.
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
            if isinstance(design, SensorDesign):
                comparison = compare_on_sensors(design, steps, seed, progress)
            else:
                comparison = compare_sole_method(design, steps, seed, progress)
    if isinstance(source, Design) and source.rounding_warning:
        findings = [f"Warning: {source.rounding_warning}", *comparison.findings]
        comparison = replace(comparison, findings=findings)
    if plot is not None:
        from swobs._plots.comparisons import plot_comparison  # matplotlib is slow to import

        plot_comparison(Path(plot), comparison)
    return comparison
