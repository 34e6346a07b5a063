"""How long work tells its caller where it is. Only the command line prints."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], None]
"""Called with the present activity, the units done, and their total if it is known."""


def silent(activity: str, done: int, total: int | None) -> None:
    """Ignore progress."""
