"""What a firmware says of itself at the handshake."""

import hashlib
from dataclasses import dataclass
from typing import Self

from swobs.codegen.c.emit import emit
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.ir import Program
from swobs.hil.self_test import with_self_test

_DIGEST_BYTES = 16
_NAME_BYTES = 32


@dataclass(frozen=True)
class Identity:
    """The digest tells designs apart. The names are for people."""

    digest: bytes
    board: str
    design: str

    def to_bytes(self) -> bytes:
        return self.digest + f"{self.board} {self.design[:_NAME_BYTES]}".encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        names = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data[_DIGEST_BYTES:])
        board, _, design = names.partition(" ")
        return cls(data[:_DIGEST_BYTES], board, design)


def observer_files(program: Program) -> dict[str, str]:
    """Return, by file name, all the C that depends on the design."""
    code = emit(program)
    source = with_self_test(program, code.source)
    return {f"{code.prefix}.h": code.header, f"{code.prefix}.c": source} | emit_harness(program)


def identity_of(program: Program, board: str) -> Identity:
    """Return the identity of the firmware that holds this very C."""
    text = "".join(f"{name}\0{text}\0" for name, text in sorted(observer_files(program).items()))
    return Identity(hashlib.sha256(text.encode()).digest()[:_DIGEST_BYTES], board, program.name)
