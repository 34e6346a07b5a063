"""The host's side of the protocol: the handshake, then one step at a time."""

from swobs.designer.errors import CheckError, ToolError
from swobs.hil.identity import Identity
from swobs.hil.link import REPLY, Link

VERSION = 1
HELLO, START, STEP, REFUSED = 0x01, 0x02, 0x03, 0xFF
NOT_STARTED, OUT_OF_SEQUENCE = b"\x02", b"\x03"

_REBUILD = "Build it again with `swobs firmware`, and flash the board."


class Session:
    """A run of the observer on a board, from its initial state.

    Making one raises CheckError unless the board has this protocol and the `expected` design.
    """

    def __init__(self, link: Link, expected: Identity, output_bytes: int) -> None:
        self._link = link
        self._output_bytes = output_bytes
        self.steps = 0
        self.identity = self._identify(expected)
        self._request(START, b"", 0)
        self._handshake_retries = link.retries

    @property
    def retries(self) -> int:
        """How often a step was sent again. Waiting for the board to boot does not count."""
        return self._link.retries - self._handshake_retries

    def step(self, record: bytes) -> bytes:
        """Have the board apply one input record, exactly once, and return its output record."""
        output = self._request(STEP, record, self._output_bytes)
        self.steps += 1
        return output

    def _identify(self, expected: Identity) -> Identity:
        name = self._link.name
        reply = self._link.exchange(HELLO)
        version = reply.body[0] if reply.kind == HELLO | REPLY and reply.body else "unknown"
        if version != VERSION:
            raise CheckError(
                f"The firmware of {name} has protocol version {version}, but this swobs has "
                f"version {VERSION}. {_REBUILD}"
            )
        found = Identity.from_bytes(reply.body[1:])
        if found.digest != expected.digest:
            raise CheckError(
                f'The firmware of {name} holds another design: "{found.design}" with the digest '
                f'{found.digest.hex()[:8]}, not "{expected.design}" with '
                f"{expected.digest.hex()[:8]}. {_REBUILD}"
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
