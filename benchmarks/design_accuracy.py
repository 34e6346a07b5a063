"""RMS state error over the time-varying Kalman filter's, on the examples and on random plants."""

import numpy as np

from benchmarks.designs import timed_design
from benchmarks.measuring import examples, print_table
from swobs.designer.errors import DesignError
from swobs.designer.methods.dropout import SCOPE
from swobs.designer.methods.dropout.design import table_bytes
from swobs.designer.spec.schema import Spec
from tests.support.accuracy import simulated_errors
from tests.support.plants import random_spec

SEEDS = 10
FAMILIES = ((3, 2, 0), (6, 3, 0), (4, 3, 1))
"""Of random plants: states, channels and loss.max_lost."""


def example_row(name: str, spec: Spec) -> list[object]:
    """Return one example's size, table and ratio."""
    design, _ = timed_design(spec)
    errors = simulated_errors(design, runs=64, steps=6000)
    ratio = f"{errors.ratio:.3f} ± {errors.standard_error:.3f}"
    return [name, design.method, *design.Cz.T.shape, len(design.memory), table_bytes(design), ratio]


def family_row(states: int, channels: int, max_lost: int) -> list[object]:
    """Return how many random plants of one shape were certified, and their ratios."""
    ratios = []
    for seed in range(SEEDS):
        try:
            design, _ = timed_design(random_spec(seed, states, channels, max_lost=max_lost))
        except DesignError:
            continue
        ratios.append(simulated_errors(design).ratio)
    spread = [f"{ratio:.3f}" for ratio in np.quantile(ratios or [np.nan], [0.5, 1])]
    return [states + 1, channels, max_lost, f"{len(ratios)} of {SEEDS}", *spread]


def main() -> None:
    """Print both tables."""
    specs = {
        name: spec
        for name, spec in examples().items()
        if spec.observer.method in SCOPE.names and not spec.sensor
    }
    print_table(
        ["example", "method", "states", "channels", "memory states", "table bytes", "ratio"],
        (example_row(name, spec) for name, spec in specs.items()),
    )
    print_table(
        ["states", "channels", "`max_lost`", "certified", "median ratio", "worst ratio"],
        (family_row(*family) for family in FAMILIES),
    )


if __name__ == "__main__":
    main()
