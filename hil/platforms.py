"""Find the official PlatformIO platform of a board id, without asking the registry."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from swobs.designer.errors import InputError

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
KNOWN = {
    board: platform for platform, boards in _BOARDS_BY_PLATFORM.items() for board in boards.split()
}
"""The platform of each common board."""

_STM32 = re.compile(
    r"(nucleo|disco|bluepill|blackpill)_[cfghlu]\d\w\w[a-z]\w(_[a-z0-9]+)?|genericSTM32[A-Z]\d{3}\w+"
)
"""These ids end in a part number, so that a near miss is another board and no typo."""

# Neither an INI file nor a shell gives a meaning to any of these characters, where they stand.
_ID = re.compile(r"[A-Za-z0-9][\w-]{0,63}", re.ASCII)
_PLATFORM = re.compile(r"[A-Za-z0-9][\w./:@^~+#-]*", re.ASCII)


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


def platform_for(name: str) -> Platform | None:
    """Return the platform of `ID` or of `PLATFORM:ID`, or None if it is unknown."""
    platform, colon, board = name.rpartition(":")
    if colon and not (_PLATFORM.fullmatch(platform) and _ID.fullmatch(board)):
        raise InputError(
            f'The board "{name}" is not of the form PLATFORM:ID, as in espressif32:esp32dev. '
            "Copy both from `pio boards`, with no spaces."
        )
    if not colon and _ID.fullmatch(board):
        stm32 = "ststm32" if _STM32.fullmatch(board) else ""
        platform = KNOWN.get(board) or stm32 or installed_boards().get(board, "")
    return Platform(platform, board) if platform else None


def installed_boards() -> dict[str, str]:
    """Return the platform of every board that the user's PlatformIO has installed."""
    core = os.environ.get("PLATFORMIO_CORE_DIR") or "~/.platformio"
    folder = os.environ.get("PLATFORMIO_PLATFORMS_DIR") or f"{core}/platforms"
    manifests = sorted(Path(folder).expanduser().glob("*/boards/*.json"))
    # A second version of a platform is kept as NAME@VERSION.
    found = {path.stem: path.parents[1].name.partition("@")[0] for path in manifests}
    return {board: name for board, name in found.items() if _PLATFORM.fullmatch(name)}
