"""The bytes that `save` writes and `restore` reads, in the C and in Python alike.

    fingerprint   8 bytes, the design's
    layout        4 bytes, a digest of the members' names, sizes and ranges
    members       all that the Program keeps, each word in as few bytes as its range needs
    checksum      4 bytes, the CRC-32 of all the above

All is little-endian, with no padding. A Program is safe in any state in which each word is within
its range, as `passes.ranges` proves, so that is what a restore demands.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swobs.codegen.ir import AnyRing, Program, Ring, Variable, Vector, Word, WordRing, bytes_for
from swobs.designer.errors import InputError

FINGERPRINT_BYTES, HEAD_BYTES, CHECKSUM_BYTES = 8, 12, 4

State = Mapping[str, NDArray[Any]]
"""The scalars of each member, by its name. Those of a ring go row by row."""


@dataclass(frozen=True)
class Member:
    """A variable or a ring, and its place in the bytes."""

    storage: Variable | AnyRing
    start: int
    count: int
    dtype: np.dtype[Any]

    @property
    def high(self) -> int | None:
        """The most that each of its words may be, or None for reals."""
        return self.storage.high if isinstance(self.storage, Word | WordRing) else None


class SnapshotFormat:
    """The saved form of one Program's observers."""

    def __init__(self, program: Program) -> None:
        self.members: list[Member] = []
        start = HEAD_BYTES
        for storage in (*program.kept, *program.rings):
            if count := _scalars_in(storage):
                dtype = program.format.dtype.newbyteorder("<")
                if isinstance(storage, Word | WordRing):
                    dtype = np.dtype(f"<u{bytes_for(storage.high)}")
                self.members.append(Member(storage, start, count, dtype))
                start += count * dtype.itemsize
        self.size = start + CHECKSUM_BYTES
        layout = [f"{m.storage.name} {m.count} {m.dtype.str} {m.high}" for m in self.members]
        fingerprint = int(program.fingerprint or "0", 16).to_bytes(FINGERPRINT_BYTES, "little")
        self.head = fingerprint + _checksum("\n".join(layout).encode())

    def pack(self, state: Mapping[str, ArrayLike]) -> bytes:
        """Return the bytes of a state."""
        parts = (np.asarray(state[each.storage.name], each.dtype) for each in self.members)
        return sealed(b"".join([self.head, *(part.tobytes() for part in parts)]))

    def view(self, saved: bytes) -> State:
        """Return what bytes of the right length hold, whether they are valid or not."""
        return {
            m.storage.name: np.frombuffer(saved, m.dtype, m.count, m.start) for m in self.members
        }

    def unpack(self, saved: bytes) -> State:
        """Return the state that was saved, or raise InputError where the C would refuse it."""
        if fault := self._fault(saved):
            raise InputError(f"Cannot restore the observer, which stays as it was: {fault}")
        return self.view(saved)

    def _fault(self, saved: bytes) -> str | None:
        is_whole = len(saved) > HEAD_BYTES and saved == sealed(saved[:-CHECKSUM_BYTES])
        found, own = (each[:FINGERPRINT_BYTES][::-1].hex() for each in (saved, self.head))
        if is_whole and found != own:
            return (
                f"the bytes were saved by the design {found}, and this is {own}. Restore them "
                "with that design, or start again from an estimate."
            )
        if is_whole and not saved.startswith(self.head):
            return "another version of swobs laid these bytes out. Start again from an estimate."
        if len(saved) != self.size:
            return f"it needs the {self.size:,} bytes that `save` gives, and got {len(saved):,}."
        if not is_whole:
            return "the bytes are damaged, as their checksum shows. Use another copy."
        state = self.view(saved)
        for member in self.members:
            if member.high is not None and state[member.storage.name].max() > member.high:
                name = member.storage.name
                return (
                    f"its {name!r} is above {member.high:,}, so `save` did not write these bytes."
                )
        return None


def sealed(contents: bytes) -> bytes:
    """Return the bytes, followed by their checksum."""
    return contents + _checksum(contents)


def _checksum(contents: bytes) -> bytes:
    return zlib.crc32(contents).to_bytes(CHECKSUM_BYTES, "little")


def _scalars_in(storage: Variable | AnyRing) -> int:
    rows = storage.length if isinstance(storage, AnyRing) else 1
    return rows * (len(storage.labels) if isinstance(storage, Vector | Ring) else 1)
