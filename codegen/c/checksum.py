"""The last line of a generated source or header, which shows whether the file has been edited.

It needs nothing but the file, so it also serves for C that another version of swobs wrote. It
guards against accidents, and is no signature: anyone can compute it.
"""

import hashlib

_LINE = "/* Checksum of the lines above, for swobs check: {} */"
_DIGITS = 12


def with_checksum(text: str) -> str:
    """Return the text, followed by its checksum."""
    return f"{text}\n{_checksum_line(text)}\n"


def is_unedited(text: str) -> bool:
    """Return whether a file, with its lines ended by LF, ends in its own checksum."""
    above, _, last = text.rstrip().rpartition("\n")
    return last == _checksum_line(above)


def _checksum_line(text: str) -> str:
    return _LINE.format(hashlib.sha256(text.rstrip().encode()).hexdigest()[:_DIGITS])
