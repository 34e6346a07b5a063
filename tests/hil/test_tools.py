import re
from dataclasses import replace

from support.boards import require_board
from swobs.hil.boards import board_named
from swobs.hil.tools import missing_tools


def test_uno_names_each_part_that_it_lacks(monkeypatch, tmp_path):
    uno = board_named("uno")
    require_board(uno)
    monkeypatch.setenv("CC", "cc -nostdinc")
    assert missing_tools(uno) == ["simavr's library (apt install libsimavr-dev)"]
    monkeypatch.setenv("PATH", str(tmp_path))
    bare = replace(uno, toolchain=replace(uno.toolchain, arduino_core=tmp_path))
    packages = re.findall(r"apt install ([\w-]+)", " ".join(missing_tools(bare)))
    assert packages == [
        "gcc-avr",
        "avr-libc",
        "arduino-core-avr",
        "build-essential",
        "libsimavr-dev",
    ]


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
