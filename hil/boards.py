"""The boards that swobs can build for, emulate or flash, and the tools that each needs.

Those in BOARDS build offline and run on this machine. Any other PlatformIO board is built by its
official platform, which is found from the board's id without asking PlatformIO's registry.
"""

import difflib
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from swobs.codegen.host.compiler import host_compiler
from swobs.designer.errors import InputError, ToolError

_BOARDS_BY_PLATFORM = {
    "atmelavr": "uno leonardo megaatmega2560 micro nanoatmega328 nanoatmega328new",
    "atmelmegaavr": "nano_every uno_wifi_rev2",
    "atmelsam": "adafruit_feather_m0 due mkrzero nano_33_iot seeed_xiao zeroUSB",
    "espressif32": "esp32dev esp32doit-devkit-v1 esp32-c3-devkitm-1 esp32-s2-saola-1 "
    "esp32-s3-devkitc-1 esp-wrover-kit featheresp32 lolin32 m5stack-core-esp32 nodemcu-32s",
    "espressif8266": "d1_mini esp12e huzzah nodemcuv2",
    "nordicnrf51": "bbcmicrobit",
    "nordicnrf52": "bbcmicrobit_v2 nano33ble nrf52_dk",
    "raspberrypi": "pico nanorp2040connect",
    "renesas-ra": "uno_r4_minima uno_r4_wifi",
    "ststm32": "blackpill_f401cc blackpill_f411ce bluepill_f103c8 disco_f407vg nucleo_f401re "
    "nucleo_f446re nucleo_g474re nucleo_h743zi nucleo_l476rg",
    "teensy": "teensy2 teensy2pp teensy31 teensy35 teensy36 teensy40 teensy41 teensylc",
}
_PLATFORM_BY_BOARD = {
    board: platform for platform, boards in _BOARDS_BY_PLATFORM.items() for board in boards.split()
}

_STM32_BOARD_ID = re.compile(
    r"(nucleo|disco|bluepill|blackpill)_[cfghlu]\d\w\w[a-z]\w(_[a-z0-9]+)?|genericSTM32[A-Z]\d{3}\w+"
)
"""These ids end in a part number, so that a near miss is another board and no typo."""

# Names that match these are safe to put in platformio.ini and in a shell command.
_BOARD_ID = re.compile(r"[A-Za-z0-9][\w-]{0,63}", re.ASCII)
_PLATFORM_NAME = re.compile(r"[A-Za-z0-9][\w./:@^~+#-]*", re.ASCII)

_QUERY_SECONDS = 30


@dataclass(frozen=True)
class Tool:
    """A program on PATH, and the Debian package that installs it."""

    program: str
    package: str


@dataclass(frozen=True)
class Toolchain:
    """What builds for a board offline. The flags and the memory are in the board's manifest."""

    compiler: Tool
    c_library: str | None = None
    """Its Debian package, if the firmware needs one."""
    arduino_core: Path | None = None


@dataclass(frozen=True)
class Qemu:
    """A machine of QEMU, whose clock swobs ties to the instructions that it executes."""

    tool: Tool
    machine: str
    shift: int = 0
    """An instruction takes 2**shift nanoseconds: enough for the board's timer to resolve."""


@dataclass(frozen=True)
class Simavr:
    """A processor of simavr, which counts true cycles."""

    processor: str
    hertz: int


@dataclass(frozen=True)
class Platform:
    """A platform that the user's PlatformIO installs, and its id for one board."""

    name: str
    board: str

    @property
    def upload_protocol(self) -> str | None:
        """None for the board's default, which for a Teensy would open a window."""
        return "teensy-cli" if self._family == "teensy" else None

    @property
    def is_avr(self) -> bool:
        return self._family in ("atmelavr", "atmelmegaavr") or self.board.startswith("teensy2")

    @property
    def _family(self) -> str:
        return self.name.partition("@")[0].rpartition("/")[2]


@dataclass(frozen=True)
class Board:
    """A target of the test firmware. With neither toolchain nor platform, it is this computer."""

    name: str
    description: str
    port_files: tuple[str, ...]
    """Its files in the firmware's `ports` folder."""
    toolchain: Toolchain | None = None
    emulator: Qemu | Simavr | None = None
    platform: Platform | None = None
    """The official platform, if that builds the firmware."""
    flashed_by: Platform | None = None
    """The official platform for the real board, if this one is emulated."""
    bauds: range = range(2400, 2_000_001)
    """Its valid baud rates. At 1200 baud, boards with their own USB enter the bootloader."""

    @property
    def is_host(self) -> bool:
        return self.toolchain is None and self.platform is None

    @property
    def is_avr(self) -> bool:
        return self.platform.is_avr if self.platform else isinstance(self.emulator, Simavr)


_BARE_METAL = ("bare_metal.c", "bare_metal.h", "bare_metal.ld")
_ARDUINO = ("arduino.cpp", "arduino_atmega.h", "arduino_generic.h", "cortex_m_cycles.h")
_BARE_METAL_BAUDS = range(2400, 1_000_001)
_ARM = Toolchain(Tool("arm-none-eabi-gcc", "gcc-arm-none-eabi"), "libnewlib-arm-none-eabi")
_QEMU_ARM = Tool("qemu-system-arm", "qemu-system-arm")

BOARDS = (
    Board("native", "The firmware as a process on this computer", port_files=("native.c",)),
    Board(
        "netduinoplus2",
        "STM32F405 (Cortex-M4F, hardware floats), emulated by QEMU",
        port_files=("netduinoplus2.c", "cortex_m.c", "cortex_m_cycles.h", *_BARE_METAL),
        toolchain=_ARM,
        emulator=Qemu(_QEMU_ARM, "netduinoplus2"),
        bauds=_BARE_METAL_BAUDS,
    ),
    Board(
        "microbit",
        "nRF51822 (Cortex-M0, software floats), emulated by QEMU",
        port_files=("microbit.c", "cortex_m.c", *_BARE_METAL),
        toolchain=_ARM,
        emulator=Qemu(_QEMU_ARM, "microbit", shift=9),
        flashed_by=Platform("nordicnrf51", "bbcmicrobit"),
        bauds=_BARE_METAL_BAUDS,
    ),
    Board(
        "hifive1",
        "FE310 (RV32IMAC, software floats), emulated by QEMU",
        port_files=("hifive1.c", "no_c_library.c", *_BARE_METAL),
        toolchain=Toolchain(Tool("riscv64-unknown-elf-gcc", "gcc-riscv64-unknown-elf")),
        emulator=Qemu(Tool("qemu-system-riscv32", "qemu-system-misc"), "sifive_e"),
        bauds=_BARE_METAL_BAUDS,
    ),
    Board(
        "uno",
        "ATmega328P (8-bit AVR, Arduino framework), emulated by simavr",
        port_files=_ARDUINO,
        toolchain=Toolchain(
            Tool("avr-gcc", "gcc-avr"), "avr-libc", Path("/usr/share/arduino/hardware/arduino/avr")
        ),
        emulator=Simavr("atmega328p", 16_000_000),
        flashed_by=Platform("atmelavr", "uno"),
    ),
)


def find_board(name: str) -> Board:
    """Return one of BOARDS, or any PlatformIO board given as `ID` or as `PLATFORM:ID`."""
    boards = {board.name: board for board in BOARDS}
    if name in boards:
        return boards[name]
    if platform := _find_platform(name):
        return arduino_board(platform.board, platform)
    spellings = {
        known.lower(): known for known in (*_installed_boards(), *_PLATFORM_BY_BOARD, *boards)
    }
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1)
    hint = f' Did you mean "{spellings[nearest[0]]}"?' if nearest else ""
    raise InputError(
        f'swobs does not know the board "{name}".{hint} It can start these: {", ".join(boards)}. '
        "For any other PlatformIO board, put its platform first, as in espressif32:esp32dev."
    )


def arduino_board(name: str, platform: Platform) -> Board:
    """Return the board that an official platform builds, with the Arduino port."""
    return Board(name, f"Built by the platform {platform.name}", _ARDUINO, platform=platform)


def missing_tools(board: Board) -> list[str]:
    """Return what must still be installed to build for this board and to start it."""
    missing = missing_build_tools(board)
    if isinstance(board.emulator, Qemu):
        missing += _missing_program(board.emulator.tool)
    if isinstance(board.emulator, Simavr):
        missing += _missing_host_compiler()
        if not _has_simavr():
            missing.append("simavr's library (apt install libsimavr-dev)")
    return missing


def missing_build_tools(board: Board) -> list[str]:
    """Return what must still be installed to build. An official platform installs its own."""
    if board.toolchain is None:
        return _missing_host_compiler() if board.is_host else []
    compiler, library = board.toolchain.compiler, board.toolchain.c_library
    missing = _missing_program(compiler)
    if library and (missing or not _has_c_library(compiler)):
        missing.append(f"a C library for {compiler.program} (apt install {library})")
    if (core := board.toolchain.arduino_core) and not (core / "cores").is_dir():
        missing.append(f"the Arduino core in {core} (apt install arduino-core-avr)")
    return missing


def require_tools(board: Board, missing: list[str]) -> None:
    """Raise ToolError if anything is `missing`."""
    if missing:
        way_out = "" if board.is_host else ' The board "native" needs only a C compiler.'
        raise ToolError(f'The board "{board.name}" needs {" and ".join(missing)}.{way_out}')


def _find_platform(name: str) -> Platform | None:
    """Return the platform of `ID` or of `PLATFORM:ID`, or None if it is unknown."""
    platform, colon, board = name.rpartition(":")
    if colon and not (_PLATFORM_NAME.fullmatch(platform) and _BOARD_ID.fullmatch(board)):
        raise InputError(
            f'The board "{name}" is not of the form PLATFORM:ID, as in espressif32:esp32dev. '
            "Copy both from `pio boards`, with no spaces."
        )
    if not colon and _BOARD_ID.fullmatch(board):
        stm32 = "ststm32" if _STM32_BOARD_ID.fullmatch(board) else ""
        platform = _PLATFORM_BY_BOARD.get(board) or stm32 or _installed_boards().get(board, "")
    return Platform(platform, board) if platform else None


def _installed_boards() -> dict[str, str]:
    """Return the platform of every board that the user's PlatformIO has installed."""
    core = os.environ.get("PLATFORMIO_CORE_DIR") or "~/.platformio"
    folder = os.environ.get("PLATFORMIO_PLATFORMS_DIR") or f"{core}/platforms"
    manifests = sorted(Path(folder).expanduser().glob("*/boards/*.json"))
    # A second version of a platform is kept as NAME@VERSION.
    found = {path.stem: path.parents[1].name.partition("@")[0] for path in manifests}
    return {board: name for board, name in found.items() if _PLATFORM_NAME.fullmatch(name)}


def _missing_program(tool: Tool) -> list[str]:
    return [] if shutil.which(tool.program) else [f"{tool.program} (apt install {tool.package})"]


def _missing_host_compiler() -> list[str]:
    try:
        host_compiler()
    except ToolError:
        named = os.environ.get("CC")
        instead = f" in place of CC={named}, which was not found" if named else ""
        return [f"a C compiler{instead} (apt install build-essential)"]
    return []


def _has_c_library(compiler: Tool) -> bool:
    """Return whether GCC finds libc.a. If it does not, it prints the bare name."""
    return Path(_command_output([compiler.program, "-print-file-name=libc.a"])).is_absolute()


def _has_simavr() -> bool:
    """Return whether the host's preprocessor finds simavr's header."""
    question = ["-M", "-include", "simavr/sim_avr.h", "-x", "c", os.devnull]
    return not _missing_host_compiler() and bool(_command_output([*host_compiler(), *question]))


def _command_output(command: list[str]) -> str:
    """Return what the command prints, or nothing if it fails."""
    try:
        done = subprocess.run(
            command, capture_output=True, errors="replace", timeout=_QUERY_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""
