"""The boards that swobs can build for, start or flash."""

import difflib
from dataclasses import dataclass
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.hil.platforms import KNOWN, Platform, installed_boards, platform_for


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
    """An instruction takes 2**shift nanoseconds: long enough for the port's timer to tell."""


@dataclass(frozen=True)
class Simavr:
    """A processor of simavr, which counts true cycles."""

    processor: str
    hertz: int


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
    """What its port can be set to. At 1200 baud, boards with their own USB enter the bootloader."""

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


def board_named(name: str) -> Board:
    """Return one of BOARDS, or any PlatformIO board given as `ID` or as `PLATFORM:ID`."""
    boards = {board.name: board for board in BOARDS}
    if name in boards:
        return boards[name]
    if platform := platform_for(name):
        return arduino_board(platform.board, platform)
    spellings = {known.lower(): known for known in (*installed_boards(), *KNOWN, *boards)}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1)
    hint = f' Did you mean "{spellings[nearest[0]]}"?' if nearest else ""
    raise InputError(
        f'swobs does not know the board "{name}".{hint} It can start these: {", ".join(boards)}. '
        "For any other PlatformIO board, put its platform first, as in espressif32:esp32dev."
    )


def arduino_board(name: str, platform: Platform) -> Board:
    """Return the board that an official platform builds, with the Arduino port."""
    return Board(name, f"Built by the platform {platform.name}", _ARDUINO, platform=platform)
