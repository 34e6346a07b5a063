"""Numbered requests over a line that may damage or lose them, one request at a time."""

import secrets
import time

import serial

from swobs.designer.errors import ToolError
from swobs.hil.frames import OVERHEAD, Decoder, Message, encode

REPLY = 0x80
"""Set in the kind of every message from the board, so an echo is never taken for an answer."""
DAMAGED = 0xFE

PATIENCE_SECONDS = 8.0
"""How long one request is repeated for. It outlasts a bootloader."""
RESEND_SECONDS = 0.5

_BITS_PER_BYTE = 10


class Link:
    """The host's end of the line. `retries` counts the requests that were sent again."""

    def __init__(self, port: serial.Serial, name: str) -> None:
        self.name = name
        self.retries = 0
        self._port = port
        self._decoder = Decoder()
        # From a random start, nothing left over from an earlier run passes for part of this one.
        self._sequence = secrets.randbits(32)
        self._round_trip = RESEND_SECONDS
        self._answered = False
        self._bytes_heard = 0

    def exchange(self, kind: int, body: bytes = b"", reply_bytes: int = 0) -> Message:
        """Send a request until it is answered, and return the answer, or raise ToolError.

        `reply_bytes` is the length that the answer's body should have. It only sets the timing.
        """
        self._sequence = (self._sequence + 1) % 2**32
        frame = encode(Message(kind, self._sequence, body))
        self._bytes_heard = 0
        try:
            reply = self._repeat(frame, reply_bytes + OVERHEAD)
        except OSError as error:
            raise ToolError(
                f"Lost the connection to {self.name}: {error}. Check that the board is still "
                "running and plugged in."
            ) from None
        self._answered = True
        return reply

    def _repeat(self, frame: bytes, reply_length: int) -> Message:
        transfer = (len(frame) + reply_length) * _BITS_PER_BYTE / self._port.baudrate
        longest = transfer + RESEND_SECONDS
        patience = PATIENCE_SECONDS
        while patience > 0:
            sent = time.monotonic()
            self._port.write(frame)
            soonest = min(transfer + 2 * self._round_trip, longest)
            reply = self._listen(reply_length, sent + soonest, sent + longest)
            waited = time.monotonic() - sent
            if reply is not None:
                self._round_trip = waited
                return reply
            self.retries += 1
            patience -= min(waited, longest)  # time spent suspended is not the board's fault
        raise ToolError(self._no_answer())

    def _listen(self, reply_length: int, soonest: float, deadline: float) -> Message | None:
        """Wait for the answer until `deadline`, or only until `soonest` once damage is seen.

        The damage may be of an earlier frame, and a board that is busy answering cannot receive.
        So even then the answer gets its usual time.
        """
        while True:
            begun = len(self._decoder.unfinished)
            data = self._port.read(max(1, reply_length - begun - 1) if begun else reply_length)
            self._bytes_heard += len(data)
            for message in self._decoder.feed(data):
                if message is None or message.kind == DAMAGED:
                    deadline = soonest
                elif message.kind & REPLY and message.sequence == self._sequence:
                    return message
            if time.monotonic() >= deadline:
                return None

    def _no_answer(self) -> str:
        waited = f"{PATIENCE_SECONDS:g} s"
        if self._bytes_heard:
            return (
                f"No valid answer from {self.name} in {waited}, though {self._bytes_heard} bytes "
                f"came. Check that it runs the swobs firmware at {self._port.baudrate} baud, "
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
