"""Design time beside the baseline, which solves the full SDP at every step of the refinement."""

from benchmarks.designs import timed_design
from benchmarks.full_sdp import baseline_of
from benchmarks.measuring import examples, print_table, timed
from swobs.designer.methods.dropout.design import DropoutDesign, table_size
from swobs.designer.methods.dropout.synthesis import design_table, meets_task
from swobs.designer.methods.task import loss_task
from swobs.designer.progress import silent
from swobs.designer.spec.schema import Spec
from tests.support.accuracy import simulated_errors

SMALL = (
    "dc_motor",
    "cart_pendulum",
    "aircraft",
    "boost_converter",
    "two_mass_drive",
    "batch_reactor",
)
LARGE = "wind_turbine"


def small_row(spec: Spec) -> list[object]:
    """Return both designers' time and accuracy on the same problem, then the whole design's."""
    baseline, setup_seconds = timed(lambda: baseline_of(spec))
    (solution, steps), seconds = timed(baseline.design)
    design, our_seconds = timed(lambda: memoryless_gains(spec))
    theirs = design.model_copy(update={"K": baseline.problem.unscale_gains(solution.gains.K)})
    return [
        spec.name,
        steps,
        figures(theirs, setup_seconds + seconds),
        figures(design, our_seconds),
        figures(*timed_design(spec)),
    ]


def large_row(spec: Spec) -> list[object]:
    """Return the time of one step of the baseline, and of swobs's whole design."""
    baseline = baseline_of(spec)
    start = baseline.start()
    _, seconds = timed(lambda: baseline.step(start))
    _, our_seconds = timed_design(spec)
    return [
        spec.name,
        "no" if baseline.unrefined() else "yes",
        f"{seconds:.1f} s",
        f"{our_seconds:.2f} s",
        f"{seconds / our_seconds:.0f}",
    ]


def memoryless_gains(spec: Spec) -> DropoutDesign:
    """Do the baseline's job: find certified gains, within a budget that leaves no memory."""
    task = loss_task(spec, spec.observer.method)
    least = table_size(task.losses, len(task.model.Az), spec.type, 1)
    design = design_table(task.with_changes(observer={"table_bytes": least}), silent)
    if design is None or not meets_task(design, task):
        raise RuntimeError(f"swobs certified no table for {spec.name} without memory.")
    return design


def figures(design: DropoutDesign, seconds: float) -> str:
    """Return the CPU time and, in brackets, the simulated ratio to the Kalman filter."""
    return f"{seconds:.2f} s ({simulated_errors(design, runs=64, steps=3000).ratio:.2f})"


def main() -> None:
    """Print both tables."""
    specs = examples()
    baseline_of(specs[SMALL[0]]).start()  # so that neither side pays for loading the solver
    print_table(
        ["example", "SDP steps", "baseline", "swobs, same job", "swobs, whole design"],
        (small_row(specs[name]) for name in SMALL),
    )
    print_table(
        ["example", "needs refining", "baseline, one step only", "swobs, whole design", "factor"],
        [large_row(specs[LARGE])],
    )


if __name__ == "__main__":
    main()
