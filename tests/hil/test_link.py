import os
import pty
from contextlib import ExitStack

import pytest

from support.boards import served
from swobs.designer.errors import ToolError
from swobs.hil import link as link_module
from swobs.hil.link import Link
from swobs.hil.ports import open_port
from swobs.hil.session import HELLO


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link_module, "PATIENCE_SECONDS", 0.5)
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
