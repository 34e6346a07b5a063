"""An observer's C as it is found in a user's folder, perhaps edited or from another system."""

import io
import re
from dataclasses import dataclass
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.io.files import read_bytes

_FINGERPRINT = re.compile(r"_FINGERPRINT(?:_\d+)?\s+(?:!=\s*)?0x([0-9a-f]{16})ULL")


@dataclass(frozen=True)
class SavedFile:
    """A source or a header. Its text has no byte order mark, and its lines are ended by LF."""

    path: Path
    text: str

    @property
    def fingerprint(self) -> str | None:
        """That of the design that it was generated from. The first release wrote none."""
        found = _FINGERPRINT.search(self.text)
        return found[1] if found else None


def read_code(code: Path, prefix: str) -> tuple[SavedFile, SavedFile]:
    """Return the source and the header, from `code`/src or else `code`, or raise InputError."""
    source = find_source(code, prefix)
    return read_file(source), read_file(source.with_suffix(".h"))


def read_file(path: Path) -> SavedFile:
    """Return a file, whatever the encoding of the comments that a user has added to it."""
    text = read_bytes(path).decode("utf-8-sig", "replace")
    return SavedFile(path, io.StringIO(text, newline=None).read())


def find_source(code: Path, prefix: str) -> Path:
    """Return the path of PREFIX.c, which has its header beside it, or raise InputError."""
    way_out = "Give the folder that `swobs generate` wrote for this design."
    try:
        for folder in (code / "src", code):
            source, header = folder / f"{prefix}.c", folder / f"{prefix}.h"
            if source.is_file() and not header.is_file():
                raise InputError(f"{source} has no {header.name} beside it. {way_out}")
            if source.is_file():
                return source
        if not code.is_dir():
            raise InputError(f"{code} is not a folder. {way_out}")
    except OSError as error:
        raise InputError(f"Cannot read {code}: {error.strerror}.") from None
    raise InputError(f"There is no {prefix}.c in {code / 'src'} or {code}. {way_out}")
