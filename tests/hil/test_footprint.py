import re

import numpy as np
import pytest

from support.boards import aircraft, require_board
from support.c import M4F, output_of, write_c
from support.platformio import replace_platformio
from support.programs import cart, computing
from swobs.codegen.ir import Pick, Sum, Term, Vector, Word
from swobs.designer.errors import InputError
from swobs.hil.boards import find_board
from swobs.hil.build import build_firmware
from swobs.hil.footprint import (
    measure_footprint,
    read_sections,
    read_stack_frames,
    worst_stack_depth,
)

UNO = find_board("uno")
SPLIT = ["-ffunction-sections", "-fdata-sections", "-fstack-usage", "-c"]


def vector(name, size):
    return Vector(name, tuple(f"{name}{i}" for i in range(size)))


def with_table(rows):
    """Return a Program whose one table takes 4 bytes a row."""
    y, x, row = vector("y", 1), vector("x", 1), Word("row")
    table = Pick("gain", np.arange(1.0, rows + 1).reshape(rows, 1, 1), row)
    return computing((y, row), (x,), Sum(x[:], (Term(table, y[:]),)))


def refusal(program, board, folder):
    require_board(board)
    with pytest.raises(InputError, match="too large for the board") as raised:
        build_firmware(program, board, folder)
    assert not list(folder.iterdir())
    return str(raised.value).replace(",", "")


@pytest.mark.parametrize(
    ("name", "rows", "flash"), [("uno", 8000, 32256), ("microbit", 65536, 2**18)]
)
def test_tables_beyond_the_flash_are_refused_with_the_sizes(name, rows, flash, tmp_path):
    message = refusal(with_table(rows), find_board(name), tmp_path)
    needed = int(re.search(rf"needs (\d+) bytes of flash and the board has {flash}\.", message)[1])
    assert 4 * rows < needed < 4 * rows + 8000
    assert "RAM" not in message


def test_table_beyond_an_avrs_reach_is_refused(tmp_path):
    assert "32767 bytes" in refusal(with_table(8192), UNO, tmp_path)


def test_variables_that_fit_but_leave_no_room_for_the_stack_are_refused(tmp_path):
    message = refusal(computing((vector("y", 200),), (vector("x", 1),)), UNO, tmp_path)
    sizes = re.search(
        r"\((\d+) for variables and (\d+) for the stack\) and the board has 2048", message
    )
    variables, stack = map(int, sizes.groups())
    assert 2 * 4 * 200 < variables < 2048 < variables + stack  # the request, and its unpacked copy


def test_overflow_in_an_official_platforms_link_is_refused(tmp_path, monkeypatch):
    replace_platformio(monkeypatch, 'echo "ld: region \\`FLASH\' overflowed by 1234 bytes"; exit 1')
    assert "FLASH by 1234 bytes" in refusal(cart(), find_board("bluepill_f103c8"), tmp_path)


@pytest.mark.parametrize("name", ["uno", "megaatmega2560", "nano_every", "teensy2"])
def test_float64_on_an_avr_is_refused(name, tmp_path, monkeypatch):
    replace_platformio(monkeypatch, "exit 1")
    with pytest.raises(InputError, match=r"8 bytes.*4 bytes.*float32"):
        build_firmware(cart(number_type="float64"), find_board(name), tmp_path)
    assert not list(tmp_path.iterdir())


def test_observers_flash_is_what_binutils_count_without_the_code_beside_it(tmp_path):
    folder = tmp_path / "src/observer"
    folder.mkdir(parents=True)
    source = folder / write_c(aircraft(), folder)
    output_of(folder, *M4F, "-O2", "-fno-inline", *SPLIT, source.name)
    used = [
        "--gc-sections",
        "-u",
        "aircraft_init",
        "-u",
        "aircraft_step",
    ]  # and not save or restore
    output_of(folder, "arm-none-eabi-ld", "-r", *used, "aircraft.o", "-o", tmp_path / "used")
    expected = int(output_of(tmp_path, "arm-none-eabi-size", "used").split()[6])
    source.write_text(source.read_text() + "int beside(int x) { return x / 7; }\n")
    output_of(folder, *M4F, "-O2", "-fno-inline", *SPLIT, source.name)
    assert measure_footprint(aircraft(), UNO, tmp_path, "").observer_flash == expected


def test_deepest_chain_adds_callers_but_not_siblings(tmp_path):
    (tmp_path / "a.c").write_text("""
        static void leaf(void) { volatile char area[1000]; }
        void sibling(void) { volatile char area[900]; }
        void top(void) { volatile char area[200]; leaf(); sibling(); }
    """)
    output_of(tmp_path, *M4F, *SPLIT, "a.c")
    assert (
        1200
        <= worst_stack_depth(read_sections(tmp_path / "a.o"), read_stack_frames(tmp_path / "a.su"))
        < 1250
    )
