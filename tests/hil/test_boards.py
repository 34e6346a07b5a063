import pytest

from support.tools import require
from swobs.designer.errors import InputError
from swobs.hil.boards import BOARDS, board_named, missing_tools


def test_unknown_board_suggests_the_nearest_and_lists_all():
    with pytest.raises(InputError, match='Did you mean "netduinoplus2"') as raised:
        board_named("NetduinoPlus")
    assert all(board.name in str(raised.value) for board in BOARDS)


def test_nothing_is_missing_where_all_is_installed():
    require("cc", "arm-none-eabi-gcc", "qemu-system-arm")
    assert [missing_tools(board) for board in BOARDS] == [[], []]


def test_missing_host_compiler_names_what_was_asked_for(monkeypatch):
    monkeypatch.setenv("CC", "no-such-cc")
    [missing] = missing_tools(board_named("native"))
    assert "CC=no-such-cc" in missing


def test_cross_compiler_without_its_library_or_emulator(monkeypatch, tmp_path):
    compiler = tmp_path / "arm-none-eabi-gcc"
    compiler.write_text("#!/bin/sh\necho libc.a\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    library, emulator = missing_tools(board_named("netduinoplus2"))
    assert "apt install libnewlib-arm-none-eabi" in library
    assert "apt install qemu-system-arm" in emulator
