"""Time `swobs run` on a long log, and the simulations of `compare`, beside a NumPy Kalman loop.

python -m benchmarks.host_speed [EXAMPLE...] [--rows N]
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import swobs
from benchmarks.designs import timed_design
from benchmarks.kalman_loop import kalman_loop
from benchmarks.measuring import examples, print_table, timed
from benchmarks.usage import Usage, of_call, of_command
from swobs._logs.writing import write_table
from swobs.designer.arrays import Array
from swobs.designer.comparison.choice import Candidates, design_candidates
from swobs.designer.comparison.compare import METHODS, all_estimators
from swobs.designer.comparison.episodes import WARM_UP, disturbance_cases
from swobs.designer.comparison.scores import measure_errors
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.task import loss_task, with_changes
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.progress import silent

_EXAMPLES = ("aircraft", "heater_board")
_PEER_ROWS = 50_000
_COMPARED_STEPS = 5000
_REPEATS = 5


def write_log(design: DropoutDesign, rows: int, path: Path) -> None:
    """Save a simulation as a logger would: a time, and signals with the digits of a float32."""
    plant = design.plant

    def stretches() -> Iterator[dict[str, Array]]:
        start = 0
        for part in design.simulate(rows):
            signals = np.hstack([part.u, part.y]).astype(np.float32).T
            seconds = np.round((start + np.arange(len(part))) * plant.dt, 9)
            yield {"time": seconds, **dict(zip(plant.inputs + plant.outputs, signals, strict=True))}
            start += len(part)

    write_table(path, stretches())


def run_rows(design: DropoutDesign, rows: int, folder: Path) -> Iterator[list[object]]:
    """Yield the peer, then `run` with and without a compiler, and check each one's estimates."""
    saved, log, out = (folder / name for name in ("design.json", "log.csv", "estimates.csv"))
    swobs.write_design(design, saved)
    write_log(design, rows, log)
    samples = concatenate_samples(design.simulate(short := min(rows, _PEER_ROWS)))
    # Python finds its modules compiled, as after an installation.
    usual = {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}

    def command(steps: int, **environment: str) -> Usage:
        words = ["run", str(saved), "--data", str(log), "-o", str(out), "--steps", str(steps)]
        return of_command(words, usual | environment)

    command(short, CC="false")
    written = out.read_bytes()
    assert samples.truth is not None
    peer = kalman_loop(design, samples)
    ours = np.loadtxt(written.splitlines()[1:], delimiter=",")[:, 1 : 1 + peer.shape[1]]
    errors = [np.linalg.norm(x - samples.truth["x"]) for x in (ours, peer)]
    assert 0.9 < errors[0] / errors[1] < 2, "the two do not estimate the same state"
    cases: dict[tuple[str, int], Callable[[], Usage]] = {
        ("NumPy Kalman loop", short): lambda: of_call(lambda: kalman_loop(design, samples)),
        ("`write_estimates`", rows): lambda: of_call(
            lambda: swobs.write_estimates(design, out, log=log)
        ),
        ("`swobs run`", rows): lambda: command(rows),
        ("`swobs run`", rows // 4): lambda: command(rows // 4),
        ("`swobs run`, no compiler", short): lambda: command(short, CC="false"),
    }
    usages = defaultdict(list)
    for _ in range(_REPEATS):  # in turns, so that a change in the machine's load meets all alike
        for case, measure in cases.items():
            usages[case].append(measure())
            with out.open("rb") as file:
                assert written.startswith(file.read(len(written))), "the bytes differ"
    medians = {case: Usage(*np.median(each, axis=0)) for case, each in usages.items()}
    loop = medians["NumPy Kalman loop", short]
    for (label, steps), (cpu, wall, peak) in medians.items():
        costs = [f"{cpu:.2f}", f"{wall:.2f}", f"{peak:.0f}" if peak else ""]
        ratios = [f"{ratio * steps / short:.1f}" for ratio in (loop.cpu / cpu, loop.wall / wall)]
        yield [design.spec.name, label, f"{steps:,}", *costs, *ratios]


def compare_row(design: DropoutDesign) -> list[object]:
    """Return the cost of all that `compare` simulates, against the peer on as many samples."""
    spec = with_changes(design.spec, observer={"method": "auto"})
    designs = design_candidates(Candidates({design.method: design}), spec, METHODS, silent).designs
    task = loss_task(design.spec, "do" if design.plant.disturbances else "luenberger")
    scenarios, estimators = disturbance_cases(task), all_estimators(task, designs)
    samples = concatenate_samples(design.simulate(WARM_UP + _COMPARED_STEPS))

    def simulated() -> None:
        measure_errors(task, scenarios, estimators, _COMPARED_STEPS, 0, silent)

    runs = len(scenarios) * len(estimators)
    turns = [
        (timed(simulated)[1], runs * timed(lambda: kalman_loop(design, samples))[1])
        for _ in range(_REPEATS)
    ]
    ours, peer = map(median, zip(*turns, strict=True))
    size = f"{runs} of {len(samples):,}"
    return [spec.name, size, f"{ours:.2f}", f"{peer:.2f}", f"{peer / ours:.1f}"]


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=_EXAMPLES)
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    designs = [timed_design(examples()[name])[0] for name in arguments.examples]
    with TemporaryDirectory() as folder:
        print_table(
            ["plant", "program", "rows", "CPU s", "wall s", "peak MB", "by CPU", "by wall"],
            (row for design in designs for row in run_rows(design, arguments.rows, Path(folder))),
        )
    print_table(
        ["plant", "runs", "`compare`, CPU s", "NumPy Kalman loop, CPU s", "times as fast"],
        map(compare_row, designs),
    )


if __name__ == "__main__":
    main()
