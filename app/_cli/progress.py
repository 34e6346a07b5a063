"""Show progress on standard error: a bar on a terminal, and a line now and then elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from time import monotonic

from swobs._cli.printing import printable, remark
from swobs.designer.progress import Progress

_SECONDS_BETWEEN_LINES = 5.0


def shown_progress() -> AbstractContextManager[Progress]:
    """Return a context that yields the `progress` to hand to long work."""
    return _bar() if sys.stderr and sys.stderr.isatty() else nullcontext(_Lines())


def _count(done: int, total: int | None) -> str:
    if total:
        return f"{done:,} of {total:,}"
    return f"{done:,}" if done else ""


class _Lines:
    """Names each activity as it begins, and counts along when it takes long."""

    def __init__(self) -> None:
        self._activity = ""
        self._due = 0.0

    def __call__(self, activity: str, done: int, total: int | None) -> None:
        if activity != self._activity:
            remark(f"{activity}...")
        elif monotonic() >= self._due:
            remark(f"{activity}... {_count(done, total)}".rstrip())
        else:
            return
        self._activity, self._due = activity, monotonic() + _SECONDS_BETWEEN_LINES


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import console, progress  # slow to import, and of no use to --help

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )

    def show(activity: str, done: int, total: int | None) -> None:
        description = printable(activity)
        if [task.description for task in display.tasks] != [description]:
            for earlier in display.task_ids:
                display.remove_task(earlier)
            display.add_task(description, total=total, count="")
        display.update(display.task_ids[0], completed=done, total=total, count=_count(done, total))

    with display:
        yield show
