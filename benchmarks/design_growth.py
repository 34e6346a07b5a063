"""How the designer's CPU time and peak memory grow with states and with channels."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.designs import timed_design
from benchmarks.measuring import print_table
from tests.support.accuracy import simulated_errors
from tests.support.plants import random_spec

SIZES = (
    *((states, 4) for states in (4, 8, 16, 24, 32)),
    *((8, channels) for channels in (2, 6, 8, 10)),
    (24, 10),
)
"""Estimated states, one of which is the disturbance, and independently lost channels."""
_MAXRSS_PER_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def size_row(size: tuple[int, int]) -> list[object]:
    """Design for a random plant. The peak is the process's, so call this once in each."""
    states, channels = size
    design, seconds = timed_design(random_spec(0, states - 1, channels))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MAXRSS_PER_MEGABYTE
    ratio = simulated_errors(design).ratio
    return [*size, len(design.memory), f"{seconds:.2f}", f"{peak:.0f}", f"{ratio:.3f}"]


def main() -> None:
    """Print the table."""
    with ProcessPoolExecutor(max_workers=1, max_tasks_per_child=1) as fresh_processes:
        print_table(
            ["states", "channels", "memory states", "CPU s", "peak MB", "ratio"],
            fresh_processes.map(size_row, SIZES),
        )


if __name__ == "__main__":
    main()
