import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile

from support.boards import aircraft
from support.designs import design_of
from support.platformio import forbid_network
from support.tools import require
from swobs.codegen.lowering import lower
from swobs.designer.errors import InputError, ToolError
from swobs.hil.boards import board_named
from swobs.hil.build import build_firmware

NATIVE, NETDUINO = board_named("native"), board_named("netduinoplus2")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_odd_paths_users_files_and_users_settings_do_no_harm(tmp_path, monkeypatch):
    require("cc", "arm-none-eabi-gcc")
    program = aircraft()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spaced temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spaced temp"))
    monkeypatch.setenv("PLATFORMIO_BUILD_FLAGS", "--no-such-flag")
    folder = Path('my "fïrm\'ware" $HOME ${x.y} [a]*; #%')
    (folder / "src").mkdir(parents=True)
    (folder / "src/mine.c").write_text("#error mine")

    build_firmware(program, NATIVE, folder)
    elf = build_firmware(program, NETDUINO, folder).elf

    assert elf == tmp_path / folder / "firmware.elf"
    with elf.open("rb") as stream:
        header = ELFFile(stream).header
    assert header.e_machine == "EM_ARM"
    assert header.e_flags & 0x400  # EF_ARM_ABI_FLOAT_HARD
    assert (folder / "src/mine.c").read_text() == "#error mine"
    assert not list((tmp_path / "spaced temp").iterdir())


def test_build_opens_no_connection_and_leaves_a_project_that_builds_alone(tmp_path, monkeypatch):
    require("cc")
    program = lower(design_of("heater_board", name="2 ${x.y} */ ; é\n[env:a]"))
    watched = forbid_network(monkeypatch, tmp_path)
    folder = build_firmware(program, NATIVE, tmp_path / "project").elf.parent
    assert watched.read_text().count("watching") >= 2  # PlatformIO and SCons

    (folder / "src/mine.c").write_text("#error mine")
    quiet = os.environ | {"PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no"}
    subprocess.run([sys.executable, "-m", "platformio", "run"], cwd=folder, env=quiet, check=True)
    assert (folder / ".pio/build/native/firmware.elf").is_file()


def test_failed_build_quotes_the_compiler_and_keeps_the_earlier_one(native_elf, monkeypatch):
    before = contents(native_elf.parent)
    monkeypatch.setenv("CC", "cc -include 'no such $header.h'")
    with pytest.raises(ToolError, match=r"(?s)could not build.*no such \$header\.h"):
        build_firmware(aircraft(), NATIVE, native_elf.parent)
    assert contents(native_elf.parent) == before


@pytest.mark.parametrize("name", ["platformio.ini", "firmware.elf"])
def test_users_own_project_is_not_overwritten(tmp_path, name):
    require("cc")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="Choose another folder"):
        build_firmware(aircraft(), NATIVE, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_file_in_place_of_the_folder(native_elf):
    with pytest.raises(InputError, match="is not a folder"):
        build_firmware(aircraft(), NATIVE, native_elf)


def test_temporary_folder_that_platformio_cannot_use(tmp_path, monkeypatch):
    require("cc")
    (tmp_path / "a$b").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a$b"))
    with pytest.raises(ToolError, match="Set TMPDIR"):
        build_firmware(aircraft(), NATIVE, tmp_path / "project")
