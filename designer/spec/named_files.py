"""The other files that a spec names, which no output may overwrite."""

import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from swobs.designer.errors import InputError
from swobs.designer.text.files import read_text

_LARGEST_SPEC = 1 << 22


def named_files(keys: Mapping[str, Any], folder: Path) -> list[Path]:
    """Return the model file and the loss trace, where a spec's keys name them."""
    tables = [(keys.get("plant"), "file"), (keys.get("loss"), "trace")]
    names = [table.get(key) for table, key in tables if isinstance(table, dict)]
    return [folder / name for name in names if isinstance(name, str) and "\0" not in name]


def with_named_files(inputs: Iterable[str | os.PathLike[str]]) -> Iterator[Path]:
    """Yield each input and, if it is a spec, the files that it names."""
    for path in map(Path, inputs):
        yield path
        with suppress(OSError, ValueError, RecursionError, InputError):  # then it is no spec
            if path.is_file() and path.stat().st_size <= _LARGEST_SPEC:
                yield from named_files(tomllib.loads(read_text(path)), path.parent)
