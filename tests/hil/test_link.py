import os
import pty
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from support.boards import served
from swobs.designer.errors import ToolError
from swobs.hil import link as link_module
from swobs.hil.link import FrameDecoder, Link, encode_frame
from swobs.hil.ports import open_port
from swobs.hil.session import HELLO, STEP


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link_module, "TIMEOUT_SECONDS", 0.5)
    monkeypatch.setattr(link_module, "RESEND_SECONDS", 0.1)


def test_silent_board_is_asked_again_and_then_given_up(native_elf, impatient):
    with served(native_elf, to_host=lambda data: b"") as url, open_port(url) as port:
        link = Link(port, "the board")
        with pytest.raises(ToolError, match="it is silent"):
            link.exchange(HELLO)
    assert link.retries == 5


def test_board_that_falls_silent_is_told_apart(native_elf, request):
    cut = []
    with served(native_elf, to_board=lambda d: b"" if cut else d) as url, open_port(url) as port:
        link = Link(port, "the board")
        link.exchange(HELLO)
        link.exchange(HELLO)
        cut.append(True)
        request.getfixturevalue("impatient")
        with pytest.raises(ToolError, match="fell silent in mid-run"):
            link.exchange(HELLO)


def test_echo_is_not_an_answer(impatient):
    with open_port("loop://") as port, pytest.raises(ToolError, match=r"bytes came.*115200 baud"):
        Link(port, "the board").exchange(HELLO)


def test_vanished_device_is_named():
    board_end, host_end = pty.openpty()
    with ExitStack() as stack:
        stack.callback(os.close, host_end)
        port = stack.enter_context(open_port(os.ttyname(host_end)))
        os.close(board_end)
        with pytest.raises(ToolError, match="Lost the connection to the board"):
            Link(port, "the board").exchange(HELLO)


def test_sequence_numbers_wrap(native_elf, monkeypatch):
    monkeypatch.setattr(link_module.secrets, "randbits", lambda bits: 2**32 - 2)
    with served(native_elf) as url, open_port(url) as port:
        link = Link(port, "the board")
        assert [link.exchange(HELLO).sequence for _ in range(3)] == [2**32 - 1, 0, 1]


class SimulatedPort:
    """A board that answers after `delay`, and a clock that only waiting advances."""

    def __init__(self, monkeypatch, baudrate=115200):
        self.baudrate, self.now, self.delay, self.losses, self.due = baudrate, 0.0, 0.002, 0, []
        monkeypatch.setattr(link_module, "time", SimpleNamespace(monotonic=lambda: self.now))

    def write(self, frame):
        [request] = FrameDecoder().feed(frame)
        if self.losses:
            self.losses -= 1
        else:
            self.due.append((self.now + self.delay, encode_frame(replace(request, kind=0x81))))

    def read(self, size):
        self.now += 0.001
        return self.due.pop(0)[1] if self.due and self.due[0][0] <= self.now else b""


def test_line_that_has_lost_a_frame_is_soon_asked_again(monkeypatch):
    port = SimulatedPort(monkeypatch)
    link, seconds = Link(port, "the board"), []
    for port.losses in [0, 1, *10 * [0], 1]:
        before = port.now
        link.exchange(HELLO)
        seconds.append(port.now - before)
    assert link.retries == 2
    assert seconds[-1] < 0.05 < 0.5 < seconds[1]


@pytest.mark.parametrize(("losses", "most_retries"), [(0, 0), (1, 10)])
def test_board_that_slows_down_is_not_flooded(monkeypatch, losses, most_retries):
    port = SimulatedPort(monkeypatch)
    link = Link(port, "the board")
    for port.losses, port.delay in [(0, 0.002), (losses, 0.002), *100 * [(0, 0.3)]]:
        link.exchange(HELLO)
    assert link.retries <= most_retries


def test_long_message_on_a_slow_line_gets_its_tries_but_not_for_ever(monkeypatch):
    port = SimulatedPort(monkeypatch, baudrate=9600)
    link = Link(port, "the board")
    link.exchange(HELLO)
    port.losses = 30  # 500 bytes take half a second
    assert link.exchange(STEP, bytes(500)).body == bytes(500)
    port.losses, before = 1000, port.now
    with pytest.raises(ToolError, match="fell silent"):
        link.exchange(STEP, bytes(500))
    assert port.now - before < 60


def test_silent_board_is_given_up_after_eight_seconds(monkeypatch):
    port = SimulatedPort(monkeypatch)
    port.losses = 1000
    with pytest.raises(ToolError, match="in 8 s: it is silent"):
        Link(port, "the board").exchange(HELLO)
    assert 8 <= port.now < 8.6
