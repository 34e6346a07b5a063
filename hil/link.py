"""Reliable requests over a serial line that may corrupt or lose bytes: stop-and-wait ARQ.

A message travels as a frame, byte-stuffed by COBS so that a zero always ends it:

    0x00   COBS( kind  sequence  body  CRC-32 )   0x00 0x00

The host retransmits a request until the reply with its sequence number arrives. The timeout follows
a smoothed round-trip time, with exponential back-off. docs/protocol.md has the details.
"""

import secrets
import struct
import time
import zlib
from dataclasses import dataclass

import serial
from cobs import cobs

from swobs.designer.errors import ToolError

_HEADER = struct.Struct("<BI")
_CRC = struct.Struct("<I")
_MAX_FRAME_BYTES = 1 << 16

FRAME_OVERHEAD = _HEADER.size + _CRC.size + 4
"""A frame is at least this much longer than its body: header, CRC, one COBS code, three zeros."""

REPLY = 0x80
"""Set in the kind of every message from the board, so an echo is never taken for an answer."""
DAMAGED = 0xFE

TIMEOUT_SECONDS = 8.0
"""How long one request is repeated for. It outlasts a bootloader."""
RESEND_SECONDS = 0.5
"""The longest wait for an answer, beyond the time that the frames take on the line."""

_MIN_TRIES = 100
"""A slow line or a long message gets time for this many tries, once the board has answered."""
_JITTER_SECONDS = 0.03
_ROUND_TRIP_SMOOTHING = 1 / 8
_BITS_PER_BYTE = 10


@dataclass(frozen=True)
class Message:
    """A request or a reply."""

    kind: int
    sequence: int
    body: bytes = b""


class Link:
    """The host's end of the line. `retries` counts the requests that were sent again."""

    def __init__(self, port: serial.SerialBase, name: str) -> None:
        self.name = name
        self.retries = 0
        self._port = port
        self._decoder = FrameDecoder()
        # From a random start, nothing left over from an earlier run passes for part of this one.
        self._sequence = secrets.randbits(32)
        self._round_trips: dict[int, float] = {}
        self._lossy = False
        self._answered = False
        self._bytes_received = 0

    def exchange(self, kind: int, body: bytes = b"", reply_bytes: int = 0) -> Message:
        """Send a request until it is answered, and return the answer, or raise ToolError.

        `reply_bytes` is the length that the answer's body should have. It only sets the timing.
        """
        self._sequence = (self._sequence + 1) % 2**32
        frame = encode_frame(Message(kind, self._sequence, body))
        self._bytes_received = 0
        try:
            reply = self._send_until_answered(kind, frame, reply_bytes + FRAME_OVERHEAD)
        except OSError as error:
            raise ToolError(
                f"Lost the connection to {self.name}: {error}. Check that the board is still "
                "running and plugged in."
            ) from None
        self._answered = True
        return reply

    def _send_until_answered(self, kind: int, frame: bytes, reply_length: int) -> Message:
        transfer = (len(frame) + reply_length) * _BITS_PER_BYTE / self._port.baudrate
        longest = transfer + RESEND_SECONDS
        timeout = max(TIMEOUT_SECONDS, transfer * (_MIN_TRIES if self._answered else 2))
        spent = 0.0
        while spent < timeout:
            usual = self._round_trips.get(kind, longest)
            # A line that has lost nothing gets ample time, so that a busy host counts no retry.
            allowed = min(_JITTER_SECONDS + 4 * usual, longest) if self._lossy else longest
            sent = time.monotonic()
            self._port.write(frame)
            reply = self._await_reply(reply_length, sent + min(2 * usual, allowed), sent + allowed)
            waited = min(time.monotonic() - sent, longest)  # a suspended host is not a slow board
            if reply is not None:
                before = self._round_trips.get(kind, waited)
                self._round_trips[kind] = before + _ROUND_TRIP_SMOOTHING * (waited - before)
                return reply
            if waited >= allowed and kind in self._round_trips:
                self._round_trips[kind] = min(2 * usual, longest)  # it may have become slower
            self._lossy = self._answered
            self.retries += 1
            spent += waited
        raise ToolError(self._timeout_message(timeout))

    def _await_reply(self, reply_length: int, soonest: float, deadline: float) -> Message | None:
        """Wait for the answer until `deadline`, or only until `soonest` once damage is seen.

        The damage may be of an earlier frame, and a board that is busy answering cannot receive.
        So even then the answer gets its usual time.
        """
        while True:
            buffered = len(self._decoder.unfinished)
            data = self._port.read(
                max(1, reply_length - buffered - 1) if buffered else reply_length
            )
            self._bytes_received += len(data)
            for message in self._decoder.feed(data):
                if message is None or message.kind == DAMAGED:
                    deadline = soonest
                elif message.kind & REPLY and message.sequence == self._sequence:
                    return message
            if time.monotonic() >= deadline:
                return None

    def _timeout_message(self, seconds: float) -> str:
        waited = f"{seconds:.3g} s"
        if self._bytes_received > 1:  # one may be the last zero of the previous answer
            return (
                f"No valid answer from {self.name} in {waited}, though {self._bytes_received} "
                f"bytes came. Check that it runs the swobs firmware at {self._port.baudrate} baud, "
                "and check the cable."
            )
        if self._answered:
            return (
                f"No answer from {self.name} for {waited}: it fell silent in mid-run. "
                "Check its power and its cable, and reset it."
            )
        return (
            f"No answer from {self.name} in {waited}: it is silent. Check that this is the "
            "board's port, and that the board runs the firmware that `swobs firmware` builds."
        )


def encode_frame(message: Message) -> bytes:
    """Return the frame of a message.

    Its first zero ends whatever was on the line before. Its last ends the frame itself if the one
    before is lost, so that no single fault leaves the receiver waiting.
    """
    data = _HEADER.pack(message.kind, message.sequence) + message.body
    return b"\0" + bytes(cobs.encode(data + _CRC.pack(zlib.crc32(data)))) + b"\0\0"


class FrameDecoder:
    """Finds the messages in a stream of bytes, in bounded memory."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[Message | None]:
        """Return a message for each frame that `data` ends, or None if the frame is damaged."""
        *frames, rest = (self.unfinished + data).split(b"\0")
        self.unfinished = rest[:_MAX_FRAME_BYTES]
        return [_decode_frame(frame) for frame in frames if frame]


def _decode_frame(frame: bytes) -> Message | None:
    try:
        decoded = cobs.decode(frame)
    except cobs.DecodeError:
        return None
    data, crc = decoded[: -_CRC.size], decoded[-_CRC.size :]
    if len(data) < _HEADER.size or crc != _CRC.pack(zlib.crc32(data)):
        return None
    kind, sequence = _HEADER.unpack_from(data)
    return Message(kind, sequence, data[_HEADER.size :])
