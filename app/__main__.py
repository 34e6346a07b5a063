"""The `swobs` program, which `python -m swobs` also starts."""

import gc
import sys

from swobs._cli import main


def run() -> int:
    """Run the command line as a process of its own, which can spare much garbage collection.

    The libraries' imports make many objects and no garbage. Searching those again and again, and
    once more at the exit, would take a fifth of a short command's time.
    """
    gc.set_threshold(20_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
