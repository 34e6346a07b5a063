"""Interval observers: a million steps of the C, and local against glocal on random plants.

The second part repeats the study in Rotondo, Efimov, Cristofaro and Johansen (2020), which gives
no recipe for its plants. `random_plant` is ours.
"""

import numpy as np

from benchmarks.measuring import examples, print_table
from swobs.codegen.host.process import running_on_host
from swobs.codegen.lowering import lower
from swobs.designer.arrays import Flags
from swobs.designer.methods.interval.synthesis import design_bank, design_interval
from swobs.designer.spec.schema import Spec
from tests.support.intervals import extreme_run, misses, script_of

STEPS, LOSS, PLANTS = 1_000_000, 0.2, 1000
DWELL, AFTER = 20, 5
"""Samples in each mode, which is ample for the boxes to settle, and those counted in each."""
EXAMPLE = examples()["interval"]


def long_run() -> list[object]:
    """Run the example's C under the paper's input, with a new random mode every five samples."""
    spec, random = EXAMPLE, np.random.default_rng(0)
    u = np.cos(0.06 * np.arange(STEPS))[:, None] - 3
    samples = extreme_run(spec, u, random.integers(1, 4, STEPS // 5).repeat(5), random, LOSS)
    assert samples.truth is not None
    program = lower(design_interval(spec))
    with running_on_host(program) as host:
        results = host.play(script_of(program, samples))
    width = np.mean(results["x_high"] - results["x_low"], dtype=np.float64)
    flagged = np.count_nonzero(results["status"])
    return [STEPS, LOSS, misses(results, samples.truth["x"]).sum(), flagged, f"{width:.2f}"]


def random_plant(random: np.random.Generator) -> Spec:
    """Return the example with A and B random, and linear in a parameter that is -1, 0 or 1."""
    A, dA = random.uniform(-0.3, 0.3, (2, 2)), random.uniform(-0.1, 0.1, (2, 2))
    B, dB = random.uniform(1, 4, (2, 1)), random.uniform(-1, 1, (2, 1))
    modes = [{"A": (A + k * dA).tolist(), "B": (B + k * dB).tolist()} for k in (-1, 0, 1)]
    changes = {"mode": modes, "loss": {"reliable": ["y1", "y2"]}}
    return Spec.model_validate(EXAMPLE.model_dump(exclude_none=True) | changes)


def misses_after_switches(seed: int) -> tuple[int, Flags]:
    """Return the global box's misses, and per bank, switch and sample if the new mode's missed."""
    random = np.random.default_rng(seed)
    spec, order = random_plant(random), random.permutation(3) + 1
    modes = order.repeat(DWELL)[: 2 * DWELL + AFTER]
    samples = extreme_run(spec, np.cos(0.06 * np.arange(len(modes)))[:, None] - 3, modes, random)
    assert samples.truth is not None
    glocal = design_interval(spec)
    local = glocal.model_copy(update={"bank": design_bank(glocal.model, glocal.losses, "local")})
    x, runs = samples.truth["x"], [design.textbook(samples) for design in (local, glocal)]
    missed = [
        [misses(run, x, f"mode{order[i]}")[i * DWELL :][:AFTER] for i in (1, 2)] for run in runs
    ]
    return int(misses(runs[1], x).sum()), np.array(missed)


def main() -> None:
    """Print the tables."""
    print_table(["steps of the C", "loss", "misses", "flagged", "mean width"], [long_run()])
    outside, missed = zip(*map(misses_after_switches, range(PLANTS)), strict=True)
    print_table(
        ["bank", "switch", *(f"+{k}" for k in range(AFTER))],
        [
            [bank, switch, *counts]
            for bank, rows in zip(("local", "glocal"), np.sum(missed, axis=0), strict=True)
            for switch, counts in zip(("first", "second"), rows, strict=True)
        ],
    )
    print(f"The global box missed {sum(outside)} times.")


if __name__ == "__main__":
    main()
