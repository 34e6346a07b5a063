import re
from dataclasses import replace

import pytest

from support.boards import require_board
from swobs.designer.errors import InputError
from swobs.hil.boards import BOARDS, Platform, find_board, missing_tools


def test_uno_names_each_part_that_it_lacks(monkeypatch, tmp_path):
    uno = find_board("uno")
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
    [missing] = missing_tools(find_board("native"))
    assert "CC=no-such-cc" in missing


def test_cross_compiler_without_its_library_or_emulator(monkeypatch, tmp_path):
    compiler = tmp_path / "arm-none-eabi-gcc"
    compiler.write_text("#!/bin/sh\necho libc.a\n")
    compiler.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    library, emulator = missing_tools(find_board("netduinoplus2"))
    assert "apt install libnewlib-arm-none-eabi" in library
    assert "apt install qemu-system-arm" in emulator


@pytest.fixture(autouse=True)
def core(tmp_path, monkeypatch):
    monkeypatch.setenv("PLATFORMIO_CORE_DIR", str(tmp_path))
    monkeypatch.delenv("PLATFORMIO_PLATFORMS_DIR", raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("typo", "meant"),
    [
        ("NetduinoPlus", "netduinoplus2"),
        ("UNO", "uno"),
        ("micro-bit", "microbit"),
        ("esp32dve", "esp32dev"),
        ("nucleo_f446", "nucleo_f446re"),
        ("teensy4.1", "teensy41"),
    ],
)
def test_typo_gets_a_suggestion_and_the_ways_out(typo, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}".*platform first') as raised:
        find_board(typo)
    assert all(board.name in str(raised.value) for board in BOARDS)


@pytest.mark.parametrize("name", ["nucleo_f411re", "nucleo_l432kc", "genericSTM32F103C8"])
def test_stm32_part_number_is_no_typo(name):
    assert find_board(name).platform == Platform("ststm32", name)


def test_board_of_an_installed_platform_needs_only_its_id(core):
    (core / "platforms/rare@2.0.0/boards").mkdir(parents=True)
    (core / "platforms/rare@2.0.0/boards/oddity.json").touch()
    assert find_board("oddity").platform == Platform("rare", "oddity")


@pytest.mark.parametrize(
    "text",
    ["", "a b", "a\n", "a\nextra_scripts = b", "${sysenv.HOME}", "a;b", "../a", "-a", "a]", "é"],
)
def test_text_that_would_not_stay_text_is_refused(text):
    for name in (text, f"teensy:{text}", f"{text}:teensy41"):
        with pytest.raises(InputError):
            find_board(name)
