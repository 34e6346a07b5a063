"""What the template of `save` and `restore` needs to know of an observer's struct."""

from dataclasses import dataclass

import numpy as np

from swobs.codegen.c.names import Symbols
from swobs.codegen.ir import Ring, Vector, Word
from swobs.codegen.snapshot import Member, SnapshotFormat


@dataclass(frozen=True)
class SnapshotCode:
    """The literals and the macros of the two functions."""

    head: list[str]
    members: list[list[str]]
    """The rows of the table that says where each member is."""
    size: int
    size_macro: str
    refused: str


def snapshot_code(symbols: Symbols) -> SnapshotCode:
    """Return the C's view of the Program's `SnapshotFormat`."""
    saved = SnapshotFormat(symbols.program)
    head = [f"0x{word:08X}" for word in np.frombuffer(saved.head, "<u4").tolist()]
    members = [_row(member, symbols) for member in saved.members]
    return SnapshotCode(head, members, saved.size, symbols.saved_bytes, symbols.refused)


def _row(member: Member, symbols: Symbols) -> list[str]:
    struct, first = f"{symbols.prefix}_t", _first_scalar(member, symbols)
    size = width = f"{member.dtype.itemsize}u"
    high = "0xFFFFFFFFu"
    if member.high is not None:
        size, high = f"sizeof((({struct} *)NULL)->{first})", f"{member.high}u"
    return [f"offsetof({struct}, {first})", size, f"{member.count}u", width, high]


def _first_scalar(member: Member, symbols: Symbols) -> str:
    storage = member.storage
    if not isinstance(storage, Vector | Word):
        return symbols.rings[storage] + "[0]" * (1 + isinstance(storage, Ring))
    if storage in symbols.outputs:
        return symbols.outputs[storage] + "[0]" * isinstance(storage, Vector)
    return symbols.memory[storage][0]
