"""What the benchmarks share: the clock, the bundled examples, and Markdown tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

import swobs

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """Return the result of `work` and its CPU seconds, with linear algebra on one thread."""
    with threadpool_limits(1):
        start = time.process_time()
        return work(), time.process_time() - start


def examples() -> dict[str, swobs.Spec]:
    """Return the bundled examples by name."""
    paths = sorted(Path(swobs.__file__).with_name("examples").glob("*.toml"))
    return {path.stem: swobs.read_spec(path) for path in paths}


def print_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(_line(titles), "|---" * len(titles) + "|", sep="\n", flush=True)
    for row in rows:
        print(_line(row), flush=True)
    print()


def _line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
