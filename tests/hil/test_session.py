"""Whole runs over lines that misbehave. A step applied twice or never would be a mismatch."""

import os
import termios
from dataclasses import replace

import pytest

from support.boards import aircraft, rough_records, served
from support.designs import design_of
from support.lines import Noise, at_step, device, per_message
from support.sessions import play
from swobs.codegen.lowering import lower
from swobs.designer.errors import CheckError, ToolError
from swobs.hil import link, ports
from swobs.hil.link import Link, Message, encode_frame
from swobs.hil.ports import open_port
from swobs.hil.session import HELLO, START, STEP, Session

BOOT_NOISE = b"boot\0\xff\x03 rom v1\r\n"


def run_through(elf, steps=40, patient=False, **filters):
    """Return the steps, mismatches and retries of a run."""
    records = rough_records(steps)
    with served(elf, **filters) as url, open_port(url) as port:
        return play(port, aircraft(), records, patient).counts


def test_flipped_dropped_and_inserted_bytes_are_repaired(native_elf, monkeypatch):
    monkeypatch.setattr(ports, "_READ_SECONDS", 0.001)  # each repair waits out one read
    there, back = Noise(1, 1e-3), Noise(2, 1e-3)
    steps, mismatches, retries = run_through(native_elf, 10_000, to_board=there, to_host=back)
    assert (steps, mismatches) == (10_000, 0)
    assert min(there.faults, back.faults) > 1000
    # Two faults may share a retry, and a fault in a spare zero needs none.
    assert retries == pytest.approx(there.faults + back.faults, rel=0.25)


@pytest.mark.parametrize("baud", [9600, 250_000])
def test_serial_device_at_a_chosen_baud_rate_after_a_stale_half_frame(native_elf, baud):
    with device(native_elf) as (path, descriptor):
        os.write(descriptor, encode_frame(Message(STEP, 1, b"cut off"))[:9])
        with open_port(path, baud) as port:
            assert play(port, aircraft(), rough_records(40), patient=True).counts == (40, 0, 0)
            speed = termios.tcgetattr(descriptor)[5]
    assert speed != termios.B115200
    assert (speed == termios.B9600) == (baud == 9600)


def test_repeated_frames_are_applied_once(native_elf):
    twice = [per_message(lambda message: 2 * encode_frame(message)) for _ in range(2)]
    assert run_through(native_elf, to_board=twice[0], to_host=twice[1])[:2] == (40, 0)


def test_lost_request_is_one_retry(native_elf):
    lose = at_step(7, lambda data: b"")
    assert run_through(native_elf, patient=True, to_board=lose) == (40, 0, 1)


def test_lost_frame_ends_cost_nothing(native_elf):
    cut = [per_message(lambda message: encode_frame(message)[:-1]) for _ in range(2)]
    assert run_through(native_elf, patient=True, to_board=cut[0], to_host=cut[1]) == (40, 0, 0)


def test_reset_on_open_with_a_deaf_and_noisy_bootloader_is_no_retry(native_elf):
    booting, noise = (
        iter([None, b""]),
        iter([BOOT_NOISE + encode_frame(Message(0x83, 5, b"old"))[:-4]]),
    )
    counts = run_through(
        native_elf,
        patient=True,
        to_board=lambda data: next(booting, data),
        to_host=lambda data: next(noise, b"") + data,
    )
    assert counts == (40, 0, 0)


@pytest.mark.parametrize("step", [0, 7])
def test_reset_in_mid_run_is_not_a_mismatch(native_elf, step):
    with pytest.raises(ToolError, match=f"After {step} steps, .* was reset"):
        run_through(
            native_elf,
            to_board=at_step(step, lambda data: None),
            to_host=per_message(lambda message: BOOT_NOISE + encode_frame(message)),
        )


def test_other_design_is_refused(native_elf):
    other = lower(design_of("heater_board"))
    refusal = pytest.raises(CheckError, match=r'another design: "aircraft" .* not "heater_board"')
    with served(native_elf) as url, open_port(url) as port, refusal:
        Session(Link(port, "the board"), other)


def test_start_by_another_host_is_not_a_mismatch(native_elf):
    with pytest.raises(ToolError, match=r"After 7 steps, .* another run"):
        run_through(
            native_elf, to_board=at_step(7, lambda data: encode_frame(Message(START, 5)) + data)
        )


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
        return encode_frame(replace(reply, body=edit(reply.body)) if chosen else reply)

    with pytest.raises(error, match=message):
        run_through(native_elf, to_host=per_message(change))
