"""The host's side of the test protocol: a handshake, then one observer step per request.

The handshake checks the protocol's version and a digest of the generated C, runs the arithmetic
self-test, and resets the observer. docs/protocol.md defines the messages.
"""

import hashlib
import struct
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

from swobs.codegen.c.emit import emit
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.ir import Program
from swobs.codegen.records import output_dtype
from swobs.designer.errors import CheckError, ToolError
from swobs.designer.io.fingerprint import KEEP_THE_DESIGN
from swobs.hil.link import REPLY, Link
from swobs.hil.self_test import run_self_test

_DIGEST_BYTES = 16
_NAME_BYTES = 32

PROTOCOL_VERSION = 2
HELLO, START, STEP, SELF_TEST, REFUSED = 0x01, 0x02, 0x03, 0x04, 0xFF
NOT_STARTED, OUT_OF_SEQUENCE = b"\x02", b"\x03"

TickUnit = Literal["cycles", "instructions", "nanoseconds", "microseconds"]
_TICK_UNITS: dict[int, TickUnit] = {
    1: "cycles",
    2: "instructions",
    3: "nanoseconds",
    4: "microseconds",
}
_START_REPLY = struct.Struct("<BII")
_STEP_COST = struct.Struct("<IH")
_STACK_UNKNOWN = 0xFFFF

_REBUILD = "Build it again with `swobs firmware`, and flash the board."


@dataclass(frozen=True)
class Identity:
    """What a firmware reports at the handshake: a digest of its C, and names for messages."""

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


@dataclass(frozen=True)
class StepReply:
    """An output record, and the ticks that it took, or None on a board with no counter."""

    output: bytes
    ticks: int | None


class Session:
    """A run of the observer on a board, from its initial state.

    Making one raises CheckError unless the board has this protocol and this Program. A board that
    fails the `self_test` still runs. `tick_unit` and `hertz` are as the board's port claims them,
    or None. `observer_ram` is the size in bytes of the observer's struct there.
    """

    def __init__(self, link: Link, program: Program) -> None:
        self._link = link
        self._output_bytes = output_dtype(program).itemsize
        self._stack = _STACK_UNKNOWN
        self.steps = 0
        self.identity = self._identify(firmware_identity(program, board=""))
        self.self_test = run_self_test(program.format.name, partial(self._request, SELF_TEST))
        unit, hertz, ram = _START_REPLY.unpack(self._request(START, b"", _START_REPLY.size))
        self.tick_unit = _TICK_UNITS.get(unit)
        self.hertz: int | None = hertz or None
        self.observer_ram: int = ram
        self._handshake_retries = link.retries

    @property
    def retries(self) -> int:
        """How often a step was sent again. Waiting for the board to boot does not count."""
        return self._link.retries - self._handshake_retries

    def step(self, record: bytes) -> StepReply:
        """Have the board apply one input record, exactly once."""
        reply = self._request(STEP, record, self._output_bytes + _STEP_COST.size)
        ticks, self._stack = _STEP_COST.unpack_from(reply, self._output_bytes)
        self.steps += 1
        return StepReply(reply[: self._output_bytes], ticks if self.tick_unit else None)

    def stack_bytes(self) -> int | None:
        """Return the stack use of the deepest step so far, or None if the board cannot tell."""
        return None if self._stack == _STACK_UNKNOWN else self._stack

    def _identify(self, expected: Identity) -> Identity:
        name = self._link.name
        reply = self._link.exchange(HELLO)
        version = reply.body[0] if reply.kind == HELLO | REPLY and reply.body else "unknown"
        if version != PROTOCOL_VERSION:
            raise CheckError(
                f"The firmware of {name} has protocol version {version}, but this swobs has "
                f"version {PROTOCOL_VERSION}. {_REBUILD}"
            )
        found = Identity.from_bytes(reply.body[1:])
        if found.digest != expected.digest:
            redesign = f" If it was built from the same spec, this is a redesign. {KEEP_THE_DESIGN}"
            is_namesake = found.design == Identity.from_bytes(expected.to_bytes()).design
            raise CheckError(
                f'The firmware of {name} holds another design: "{found.design}" with the digest '
                f'{found.digest.hex()[:8]}, not "{expected.design}" with '
                f"{expected.digest.hex()[:8]}. {_REBUILD}{redesign * is_namesake}"
            )
        return found

    def _request(self, kind: int, body: bytes, reply_bytes: int) -> bytes:
        reply = self._link.exchange(kind, body, reply_bytes)
        if reply.kind == kind | REPLY and len(reply.body) == reply_bytes:
            return reply.body
        if (reply.kind, reply.body) == (REFUSED, NOT_STARTED):
            cause = "was reset, and lost the observer's state. Check its power and its watchdog."
        elif (reply.kind, reply.body) == (REFUSED, OUT_OF_SEQUENCE):
            cause = "was taken over by another run. Use it from one program at a time."
        else:
            cause = f"broke the protocol. {_REBUILD}"
        raise ToolError(f"After {self.steps} steps, {self._link.name} {cause}")


def firmware_identity(program: Program, board: str) -> Identity:
    """Return the identity of a firmware built from this program, with a SHA-256 of its C."""
    text = "".join(f"{name}\0{text}\0" for name, text in sorted(observer_files(program).items()))
    return Identity(hashlib.sha256(text.encode()).digest()[:_DIGEST_BYTES], board, program.name)


def observer_files(program: Program) -> dict[str, str]:
    """Return, by file name, all the C that depends on the design."""
    code = emit(program, self_test=True)
    files = {f"{code.prefix}.h": code.header, f"{code.prefix}.c": code.source}
    return files | emit_harness(program)
