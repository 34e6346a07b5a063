import re
from pathlib import Path

import pytest
from platformio.project.config import ProjectConfig

from support.boards import aircraft
from support.c import M4F, UNO, output_of
from swobs.hil.boards import board_named
from swobs.hil.project import project_files

URL = "https://example.org/platform-rp.git#v1.2"


def written(name, folder):
    for path, text in project_files(aircraft(), board_named(name), 57600).items():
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
