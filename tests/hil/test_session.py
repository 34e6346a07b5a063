"""Whole runs over lines that misbehave. A step applied twice or never would be a mismatch."""

import itertools
import random
from dataclasses import replace

import pytest

from support.boards import aircraft, rough_records, served
from swobs.designer.errors import CheckError, ToolError
from swobs.hil import link
from swobs.hil.boards import board_named
from swobs.hil.frames import Decoder, Message, encode
from swobs.hil.runner import run_on_board
from swobs.hil.session import HELLO, START, STEP


def run_through(elf, steps=40, **filters):
    records = rough_records(steps)
    with served(elf, **filters) as url:
        return run_on_board(aircraft(), [records], board_named("native"), port=url, upload=False)


def corrupting(seed, rate):
    chance = random.Random(seed)

    def spoil(byte):
        flipped, inserted = [byte ^ 1 << chance.randrange(8)], [byte, chance.randrange(256)]
        return chance.choice([flipped, inserted, []]) if chance.random() < rate else [byte]

    return lambda data: bytes(itertools.chain.from_iterable(map(spoil, data)))


def per_message(change):
    decoder = Decoder()
    return lambda data: b"".join(change(message) for message in decoder.feed(data))


def at_step(number, act):
    """Return a filter that lets `act` replace the request for one step, the first time."""
    decoder, count = Decoder(), itertools.count()

    def chosen(data):
        steps = [next(count) for message in decoder.feed(data) if message.kind == STEP]
        return act(data) if number in steps else data

    return chosen


def test_flipped_dropped_and_inserted_bytes_are_repaired(native_elf, monkeypatch):
    monkeypatch.setattr(link, "RESEND_SECONDS", 0.05)
    run = run_through(native_elf, 300, to_board=corrupting(1, 3e-3), to_host=corrupting(2, 3e-3))
    assert (run.steps, run.mismatches) == (300, 0)
    assert run.retries > 30


def test_repeated_frames_are_applied_once(native_elf):
    twice = [per_message(lambda message: 2 * encode(message)) for _ in range(2)]
    run = run_through(native_elf, to_board=twice[0], to_host=twice[1])
    assert (run.steps, run.mismatches) == (40, 0)


def test_lost_request_is_one_retry(native_elf):
    run = run_through(native_elf, to_board=at_step(7, lambda data: b""))
    assert (run.steps, run.mismatches, run.retries) == (40, 0, 1)


def test_boot_noise_and_a_lost_hello_are_survived_and_are_not_retries(native_elf):
    lost, noise = iter([b""]), iter([b"boot\0\xff\x03 rom v1\r\n"])
    run = run_through(
        native_elf,
        to_board=lambda data: next(lost, data),
        to_host=lambda data: next(noise, b"") + data,
    )
    assert (run.steps, run.mismatches, run.retries) == (40, 0, 0)


def test_reset_in_mid_run_is_not_a_mismatch(native_elf):
    with pytest.raises(ToolError, match=r"After 7 steps, .* was reset"):
        run_through(native_elf, to_board=at_step(7, lambda data: None))


def test_start_by_another_host_is_not_a_mismatch(native_elf):
    with pytest.raises(ToolError, match=r"After 7 steps, .* another run"):
        run_through(native_elf, to_board=at_step(7, lambda data: encode(Message(START, 5)) + data))


@pytest.mark.parametrize(
    ("kind", "edit", "error", "message"),
    [
        (HELLO, lambda body: b"\x09" + body[1:], CheckError, "protocol version 9"),
        (STEP, lambda body: body[:-1], ToolError, "broke the protocol"),
    ],
)
def test_replies_of_another_protocol_are_refused(native_elf, kind, edit, error, message):
    def change(reply):
        chosen = reply.kind == kind | link.REPLY
        return encode(replace(reply, body=edit(reply.body)) if chosen else reply)

    with pytest.raises(error, match=message):
        run_through(native_elf, to_host=per_message(change))
