import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile
from platformio.project.config import ProjectConfig

from support.boards import aircraft
from support.c import M4F, UNO, output_of
from support.designs import design_of
from support.platformio import forbid_network, replace_platformio
from support.tools import require
from swobs.codegen.lowering import lower
from swobs.designer.errors import InputError, ToolError
from swobs.hil import build
from swobs.hil.boards import find_board
from swobs.hil.build import build_firmware, project_files

URL = "https://example.org/platform-rp.git#v1.2"


def written(name, folder):
    for path, text in project_files(aircraft(), find_board(name), 57600).items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)


# The platforms and the Teensy's uploader are those of PlatformIO's board manifests.
@pytest.mark.parametrize(
    ("name", "platform", "protocol"),
    [
        ("esp32dev", "espressif32", None),
        ("nucleo_f446re", "ststm32", None),
        ("pico", "raspberrypi", None),
        ("teensy41", "teensy", "teensy-cli"),
        ("platformio/teensy@^5.0.0:teensymm", "platformio/teensy@^5.0.0", "teensy-cli"),
        ("atmelavr:uno", "atmelavr", None),
        (f"{URL}:rpipico2", URL, None),
    ],
)
def test_platformios_own_parser_reads_an_ordinary_project(name, platform, protocol, tmp_path):
    written(name, tmp_path)
    config, board = ProjectConfig(str(tmp_path / "platformio.ini")), name.rpartition(":")[2]
    assert config.validate(silent=True)
    assert (config.warnings, config.sections()) == ([], [f"env:{board}"])
    options = config.items(env=board, as_dict=True)
    assert (options["platform"], options["board"]) == (platform, board)
    assert (options["framework"], options.get("upload_protocol")) == (["arduino"], protocol)
    assert "-DSWOBS_BAUD=57600UL" in options["build_src_flags"]
    sources = {f"+<{path.relative_to(tmp_path / 'src')}>" for path in tmp_path.rglob("*.c*")}
    assert set(options["build_src_filter"]) == sources


DECLARATIONS = """
#include <stddef.h>
#include <stdint.h>
extern struct Line { void begin(long); int available(); int read(); int write(uint8_t); } Serial;
extern struct Chip { uint32_t getCycleCount(); } ESP;
unsigned long micros();
unsigned uxTaskGetStackHighWaterMark(void *task);
"""


@pytest.mark.parametrize(
    ("compiler", "macro"),
    [
        (M4F, "ARDUINO_ARCH_STM32"),
        (M4F, "__IMXRT1062__"),
        (M4F, "ARDUINO_ARCH_ESP32"),
        (UNO, "USBCON"),
    ],
)
def test_each_branch_of_the_arduino_port_compiles(compiler, macro, tmp_path):
    written("esp32dev", tmp_path)
    (tmp_path / "Arduino.h").write_text(DECLARATIONS)
    flags = [
        "-std=gnu++11",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-I.",
        "-DSWOBS_BAUD=9600",
        f"-D{macro}",
    ]
    output_of(tmp_path, *compiler, *flags, "-c", "src/ports/arduino.cpp")


def test_the_manuals_port_is_all_that_a_new_board_needs(tmp_path):
    written("native", tmp_path)
    manual = (Path(__file__).parents[2] / "docs/boards.md").read_text(encoding="utf-8")
    (tmp_path / "port.c").write_text(*re.findall(r"```c\n(.*?)```", manual, re.DOTALL))
    drivers = ("uart_open", "uart_send", "uart_wait_for_byte", "cycle_counter")
    (tmp_path / "drivers.c").write_text("".join(f"void {name}(void) {{}}\n" for name in drivers))
    sources = [*tmp_path.glob("*.c"), *tmp_path.glob("src/*.c"), *tmp_path.glob("src/observer/*.c")]
    output_of(tmp_path, "cc", "-Wall", "-Werror", "-Isrc", *sources)


PICO = find_board("pico")
INSTALLING = "echo 'Platform Manager: Installing raspberrypi'"


@pytest.mark.parametrize("ending", ["sleep 60", "echo 'HTTPClientError: ' >&2; exit 1"])
def test_with_no_network_the_project_is_left_and_the_cause_named(ending, tmp_path, monkeypatch):
    replace_platformio(monkeypatch, f"{INSTALLING}; {ending}")
    monkeypatch.setattr(build, "_REGISTRY_SECONDS", 0.3)
    with pytest.raises(ToolError, match=r"(?s)raspberrypi.*cannot reach.*The project is in"):
        build_firmware(aircraft(), PICO, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["platformio.ini", "src"]


def test_download_that_has_begun_gets_more_time(tmp_path, monkeypatch):
    script = "printf 'Tool Manager: Installing gcc\\nDownloading 0%%'; sleep 0.5"
    replace_platformio(monkeypatch, script)
    monkeypatch.setattr(build, "_REGISTRY_SECONDS", 0.1)
    assert build.run_platformio(tmp_path, PICO).succeeded


@pytest.mark.parametrize(
    ("limit", "script"),
    [
        ("_SILENT_SECONDS", "echo Linking; sleep 60"),
        ("_TOTAL_SECONDS", "while echo Linking; do sleep 0.1; done"),
    ],
)
def test_run_that_never_ends_is_stopped(limit, script, tmp_path, monkeypatch):
    replace_platformio(monkeypatch, script)
    monkeypatch.setattr(build, limit, 1.0)
    with pytest.raises(ToolError, match=r"(?s)did not finish.*Linking"):
        build.run_platformio(tmp_path, PICO)


def test_excerpt_finds_the_error_in_a_long_log():
    log = "Compiling\n" * 100 + "a.c:1: error: no\n" + "Compiling\n" * 100
    assert "error: no" in build.Transcript(log, False).excerpt()
    assert build.Transcript("Compiling\n" * 100 + "Killed", False).excerpt().endswith("Killed")


NATIVE, NETDUINO = find_board("native"), find_board("netduinoplus2")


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
