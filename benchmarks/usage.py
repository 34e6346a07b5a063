"""The time and memory that a call or a command takes, with its child processes."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

# A small parent in between, since a child inherits the peak of the process that forks it.
_PARENT = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, time.perf_counter() - start, used.ru_maxrss)
"""


class Usage(NamedTuple):
    """Seconds, and the peak in MB, which is 0 where it is not measured."""

    cpu: float
    wall: float
    peak: float = 0


def of_call(work: Callable[[], object]) -> Usage:
    """Return what `work` takes in this process, on all threads."""
    cpu, wall = _cpu_seconds(), time.perf_counter()
    work()
    return Usage(_cpu_seconds() - cpu, time.perf_counter() - wall)


def of_command(words: Sequence[str], environment: Mapping[str, str]) -> Usage:
    """Return what `swobs` takes, from the start of Python to its end."""
    command = [sys.executable, "-S", "-c", _PARENT, sys.executable, "-m", "swobs", *words]
    cpu, wall, peak = subprocess.check_output(command, env={**os.environ, **environment}).split()
    return Usage(float(cpu), float(wall), int(peak) / (1e6 if sys.platform == "darwin" else 1e3))


def _cpu_seconds() -> float:
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in used)
