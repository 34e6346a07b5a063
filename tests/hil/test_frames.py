from hypothesis import given, settings
from hypothesis import strategies as st

from swobs.hil.frames import OVERHEAD, Decoder, Message, encode

messages = st.builds(
    Message, st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary(max_size=600)
)


def test_frame_is_the_documented_example():
    assert encode(Message(1, 7)).hex(" ") == "00 03 01 07 01 01 05 14 e6 95 66 00"


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(messages, st.binary(max_size=80), st.integers(0, 700))
def test_message_survives_noise_before_it_and_any_split(message, noise, cut):
    decoder, stream = Decoder(), noise + encode(message)
    found = decoder.feed(stream[:cut]) + decoder.feed(stream[cut:])
    assert [m for m in found if m is not None] == [message]
    assert len(encode(message)) >= len(message.body) + OVERHEAD


def test_every_flipped_bit_and_dropped_byte_is_seen():
    frame = encode(Message(3, 77, bytes(range(20))))
    for place in range(1, len(frame) - 1):
        for other in [b"", *(bytes([frame[place] ^ 1 << bit]) for bit in range(8))]:
            assert set(Decoder().feed(frame[:place] + other + frame[place + 1 :])) == {None}


def test_endless_noise_takes_bounded_memory():
    decoder = Decoder()
    for _ in range(100):
        decoder.feed(b"x" * 10_000)
    assert len(decoder.unfinished) < 100_000
    assert decoder.feed(encode(Message(1, 2))) == [None, Message(1, 2)]
