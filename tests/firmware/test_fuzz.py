"""Hostile streams into the sanitized firmware. It must answer just as docs/protocol.md says."""

import random
import struct
import zlib

import numpy as np
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from support.fuzz import fuzzing
from swobs.hil.link import FrameDecoder, Message, encode_frame

SIZE = 600
BODY_BYTES = {0x01: 0, 0x02: 0, 0x03: SIZE, 0x04: 48}


class Model:
    """The board's side of the protocol, around the summing observer."""

    def __init__(self):
        self.first, self.last, self.kept = None, 0, None

    def replies(self, message):
        if message is None or len(message.body) > SIZE:
            return [Message(0xFE, 0)]
        if message.kind & 0x80:
            return []
        answer = self.answer(message) if BODY_BYTES.get(message.kind) == len(message.body) else 1
        if isinstance(answer, int):
            return [Message(0xFF, message.sequence, bytes([answer]))]
        return [Message(message.kind | 0x80, message.sequence, answer)]

    def answer(self, message):
        """Return the body of the reply, or the reason for a refusal."""
        if message.kind == 0x01:
            return b"\x02sums"
        if message.kind == 0x04:
            return message.body[24:]
        if message.kind == 0x02:
            if message.sequence != self.first:
                self.first = self.last = message.sequence
                self.sums, self.kept = np.zeros(SIZE, np.uint8), None
            return struct.pack("<BII", 1, 16_000_000, SIZE)
        if self.first is None:
            return 2
        if message.sequence == (self.last + 1) % 2**32:
            self.sums += np.frombuffer(message.body, np.uint8)
            self.last = message.sequence
            self.kept = self.sums.tobytes() + struct.pack("<IH", 1000 * message.body[0], 0xFFFF)
        return self.kept if self.kept and message.sequence == self.last else 3


def hostile_bytes(chance, last):
    """Return a frame that is often valid and often only just not, or noise."""
    kind = chance.choice([1, 2, 3, 3, 3, 3, 3, 4, chance.randrange(256)])
    sequence = chance.choice([last + 1, last + 1, last + 1, last, last - 1, last + 2, -2]) % 2**32
    size = BODY_BYTES.get(kind, 0)
    size = chance.choice([*8 * [size], size + 1, abs(size - 1), chance.randrange(2 * SIZE)])
    body = chance.choice([chance.randbytes(size), bytes(size), b"\xff" * size])
    frame = encode_frame(Message(kind, sequence, body))
    start = chance.randrange(len(frame))
    stop = start + chance.choice([0, 1, 1, chance.randrange(300)])
    spliced = frame[:start] + chance.randbytes(chance.randrange(3)) + frame[stop:]
    stub = chance.randbytes(chance.randrange(5))  # shorter than a header, under a right CRC
    short = b"\0" + cobs.encode(stub + struct.pack("<I", zlib.crc32(stub))) + b"\0"
    noise = chance.randbytes(chance.randrange(700))
    return chance.choice([*6 * [frame], spliced, spliced, frame[:start], short, noise])


@fuzzing(30)
@given(st.integers(0, 2**64))
def test_firmware_answers_any_stream_as_the_model_does(ask, seed):
    chance, decoder = random.Random(seed), FrameDecoder()
    model, stream, expected = Model(), [], []
    for _ in range(400):
        stream.append(hostile_bytes(chance, model.last))
        expected += [reply for found in decoder.feed(stream[-1]) for reply in model.replies(found)]
    assert ask(*stream) == expected
    assert {0x83, 0xFE, 0xFF} <= {reply.kind for reply in expected}
