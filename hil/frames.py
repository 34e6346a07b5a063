"""Messages, and their frames on the line: a zero, message and CRC-32 in COBS, two zeros."""

import struct
import zlib
from dataclasses import dataclass

from cobs import cobs

_HEADER = struct.Struct("<BI")
_CRC = struct.Struct("<I")
_LONGEST_FRAME = 1 << 16

OVERHEAD = _HEADER.size + _CRC.size + 4
"""A frame is at least this much longer than its body: header, CRC, one COBS code, three zeros."""


@dataclass(frozen=True)
class Message:
    """A request or a reply."""

    kind: int
    sequence: int
    body: bytes = b""


def encode(message: Message) -> bytes:
    """Return the frame of a message.

    Its first zero ends whatever was on the line before. Its last ends the frame itself if the one
    before is lost, so that no single fault leaves the receiver waiting.
    """
    data = _HEADER.pack(message.kind, message.sequence) + message.body
    return b"\0" + bytes(cobs.encode(data + _CRC.pack(zlib.crc32(data)))) + b"\0\0"


class Decoder:
    """Finds the messages in a stream of bytes, in bounded memory."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[Message | None]:
        """Return a message for each frame that `data` ends, or None if the frame is damaged."""
        *frames, rest = (self.unfinished + data).split(b"\0")
        self.unfinished = rest[:_LONGEST_FRAME]
        return [_decode(frame) for frame in frames if frame]


def _decode(frame: bytes) -> Message | None:
    try:
        decoded = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    data, crc = decoded[: -_CRC.size], decoded[-_CRC.size :]
    if len(data) < _HEADER.size or crc != _CRC.pack(zlib.crc32(data)):
        return None
    kind, sequence = _HEADER.unpack_from(data)
    return Message(kind, sequence, data[_HEADER.size :])
