"""The three processors, and how to compile for each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """A processor, and the unit in which a step is counted on it."""

    name: str
    unit: str
    compiler: str
    flags: tuple[str, ...]
    samples: int
    """How many typical samples are run. Software floats take long to emulate."""


M4F = Target(
    "Cortex-M4F",
    "model cycles",
    "arm-none-eabi-gcc",
    ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    samples=128,
)
M0 = Target(
    "Cortex-M0", "instructions", "arm-none-eabi-gcc", ("-mcpu=cortex-m0", "-mthumb"), samples=16
)
UNO = Target("Uno", "cycles", "avr-gcc", ("-mmcu=atmega328p",), samples=16)
