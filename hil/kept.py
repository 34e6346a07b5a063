"""A file that records a run, and so must be saved also when the run fails or is stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from swobs.designer.io.files import replacing


@contextmanager
def kept(path: Path) -> Iterator[TextIO]:
    """Yield a draft, which takes the place of `path` however the block ends.

    Only a failure to write it leaves an earlier file in place.
    """
    failure = None
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        try:
            yield file
        except BaseException as error:
            failure = error
    if failure:
        raise failure
