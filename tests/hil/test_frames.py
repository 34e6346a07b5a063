from hypothesis import given
from hypothesis import strategies as st

from support.fuzz import fuzzing
from swobs.hil.link import FRAME_OVERHEAD, FrameDecoder, Message, encode_frame

messages = st.builds(
    Message, st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary(max_size=600)
)


def test_frame_is_the_documented_example():
    assert encode_frame(Message(1, 7)).hex(" ") == "00 03 01 07 01 01 05 14 e6 95 66 00 00"


@fuzzing(60)
@given(messages, st.binary(max_size=80), st.integers(0, 700))
def test_message_survives_noise_before_it_and_any_split(message, noise, cut):
    decoder, stream = FrameDecoder(), noise + encode_frame(message)
    found = decoder.feed(stream[:cut]) + decoder.feed(stream[cut:])
    assert [m for m in found if m is not None] == [message]
    assert len(encode_frame(message)) >= len(message.body) + FRAME_OVERHEAD


@fuzzing(100)
@given(st.lists(st.binary(max_size=300) | messages.map(encode_frame), max_size=6), st.data())
def test_decoder_takes_any_bytes_and_invents_no_message(pieces, data):
    stream = bytearray(b"".join(pieces))
    for _ in range(data.draw(st.integers(0, 3))):
        place = data.draw(st.integers(0, len(stream)))
        stream[place : place + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=3))
    found, decoder = FrameDecoder().feed(bytes(stream)), FrameDecoder()
    assert [m for byte in stream for m in decoder.feed(bytes([byte]))] == found
    sent = FrameDecoder().feed(b"".join(pieces))
    assert all(message in sent for message in found if message is not None)


def test_no_single_fault_leaves_the_receiver_waiting():
    frame = encode_frame(Message(3, 77, bytes(range(20))))
    for place, byte in enumerate(frame):
        for other in (b"", bytes([byte ^ 1]), bytes([0x55, byte])):
            assert FrameDecoder().feed(frame[:place] + other + frame[place + 1 :])


def test_every_flipped_bit_and_dropped_byte_is_seen():
    frame = encode_frame(Message(3, 77, bytes(range(20))))
    for place in range(1, len(frame) - 2):
        for other in [b"", *(bytes([frame[place] ^ 1 << bit]) for bit in range(8))]:
            assert set(FrameDecoder().feed(frame[:place] + other + frame[place + 1 :])) == {None}


def test_endless_noise_takes_bounded_memory():
    decoder = FrameDecoder()
    for _ in range(100):
        decoder.feed(b"x" * 10_000)
    assert len(decoder.unfinished) < 100_000
    assert decoder.feed(encode_frame(Message(1, 2))) == [None, Message(1, 2)]
