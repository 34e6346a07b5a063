"""The firmware's side of the protocol, around the summing observer."""

import random
import struct
import subprocess

import pytest

from support.boards import STRICT, aircraft
from support.tools import require
from swobs.hil.boards import find_board
from swobs.hil.build import project_files
from swobs.hil.link import Message, encode_frame

SIZE = 600
DAMAGED = Message(0xFE, 0)


def write_sources(folder, files):
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    return [folder / path for path in files if path.endswith(".c")]


def start(sequence):
    return Message(0x02, sequence)


def step(sequence, value=1):
    return Message(0x03, sequence, bytes([value]) * SIZE)


def sums(sequence, value):
    return Message(0x83, sequence, bytes([value]) * SIZE + struct.pack("<IH", 1000, 0xFFFF))


def refused(sequence, reason):
    return Message(0xFF, sequence, bytes([reason]))


def test_hello_gives_the_version_and_the_identity_and_changes_nothing(ask):
    *_, hello, last = ask(start(1), step(2), Message(0x01, 9), step(3))
    assert hello == Message(0x81, 9, b"\x02sums")
    assert last == sums(3, 2)


def test_start_tells_the_clock_and_a_step_its_ticks_less_the_counters_own(ask):
    started, *steps = ask(start(1), step(2, 3), step(3, 0), step(4, 200))
    assert struct.unpack("<BII", started.body) == (1, 16_000_000, SIZE)
    assert [struct.unpack_from("<I", s.body, SIZE)[0] for s in steps] == [3000, 0, 200_000]


def test_each_step_is_applied_once_and_in_order(ask):
    replies = ask(start(1), step(1), step(2), step(2), step(4), step(3), step(2), step(3))
    assert replies[1:] == [
        *(refused(1, 3), sums(2, 1), sums(2, 1), refused(4, 3)),
        *(sums(3, 2), refused(2, 3), sums(3, 2)),
    ]


def test_late_copy_of_start_does_not_restart_but_a_new_start_does(ask):
    replies = ask(start(1), step(2), start(1), step(3), start(50), step(51))
    assert replies[1::2] == [sums(2, 1), sums(3, 2), sums(51, 1)]


def test_step_after_a_reset_is_refused(ask):
    assert ask(step(0), step(1)) == [refused(0, 2), refused(1, 2)]


def test_sequence_numbers_wrap(ask):
    assert ask(start(2**32 - 1), step(0), step(1))[1:] == [sums(0, 1), sums(1, 2)]


def test_unknown_kinds_and_wrong_lengths_are_refused_and_echoes_ignored(ask):
    odd = [Message(0x42, 2), Message(0x03, 2, b"short"), Message(0x03, 2, bytes(SIZE + 1)), DAMAGED]
    replies = ask(start(1), *odd, step(2))
    assert replies[1:] == [refused(2, 1), refused(2, 1), DAMAGED, sums(2, 1)]


def test_zero_at_any_place_of_a_long_record_survives_both_ways(ask):
    records = [b"\xaa" * place + b"\0" + b"\xaa" * (SIZE - 1 - place) for place in range(SIZE)]
    base = 0x01010101
    runs = [(start(base + 2 * i), Message(3, base + 2 * i + 1, r)) for i, r in enumerate(records)]
    replies = ask(*(request for run in runs for request in run))
    assert [reply.body[:SIZE] for reply in replies[1::2]] == records


def test_damaged_frames_and_noise_are_never_applied(ask):
    chance, frame = random.Random(0), encode_frame(step(2, 7))
    places = range(1, len(frame) - 2)
    flipped = [frame[:i] + bytes([frame[i] ^ 1 << i % 8]) + frame[i + 1 :] for i in places]
    cut = [frame[: i + 1] for i in places[:-1]]
    noise = [chance.randbytes(50_000), b"\xff" * 5000]
    _, *complaints, last = ask(start(1), *flipped, *cut, *noise, step(2))
    assert set(complaints) == {DAMAGED}
    assert last == sums(2, 1)


@pytest.mark.parametrize(
    ("board", "compiler"),
    [
        ("native", ["cc"]),
        ("netduinoplus2", ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mfloat-abi=hard"]),
    ],
)
def test_whole_firmware_compiles_without_a_warning(tmp_path, board, compiler):
    require(compiler[0])
    sources = write_sources(tmp_path, project_files(aircraft(), find_board(board)))
    command = [*compiler, *STRICT, "-O2", "-DSWOBS_BAUD=115200UL", "-c", *sources]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
