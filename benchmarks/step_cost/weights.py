"""Model cycles: the weight of each instruction that a Cortex-M4F executes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from capstone import CS_ARCH_ARM, CS_MODE_MCLASS, CS_MODE_THUMB, Cs

REFILL = 2
"""What a taken branch adds, which makes a plain one 3."""

_MULTIPLY_ADD = re.compile(r"v(n?ml[as]|fn?m[as])")
_DIVIDE = re.compile(r"vdiv|vsqrt|[su]div")
_ACCESS = re.compile(r"v?(ldr|str)")
_LIST = re.compile(r"v?(ldm|stm|push|pop)")
_ALWAYS_TAKEN = ("b", "b.w", "bl", "blx", "bx")


@dataclass(frozen=True)
class Instruction:
    """A Thumb instruction, as capstone spells it."""

    address: int
    mnemonic: str
    operands: str

    @property
    def words(self) -> int:
        """How many 32-bit registers it loads or stores."""
        if _LIST.match(self.mnemonic):
            return sum(map(_width, self.operands.partition("{")[2].split(", ")))
        if self.mnemonic.startswith(("ldrd", "strd")):
            return 2
        return _width(self.operands) if _ACCESS.match(self.mnemonic) else 0

    @property
    def is_single_access(self) -> bool:
        """Whether it is a plain load or store, which can overlap with the next."""
        return self.words == 1 and not _LIST.match(self.mnemonic)

    @property
    def always_branches(self) -> bool:
        """Whether it is taken even if it leads to the next address."""
        return self.mnemonic in _ALWAYS_TAKEN


def decoded(code: bytes, address: int) -> list[Instruction]:
    """Return the instructions of machine code that holds no data."""
    found = list(Cs(CS_ARCH_ARM, CS_MODE_THUMB | CS_MODE_MCLASS).disasm_lite(code, address))
    if sum(size for _, size, _, _ in found) != len(code):
        raise ValueError(f"Cannot decode {code.hex()} at {address:#x}.")
    return [Instruction(at, mnemonic, operands) for at, _, mnemonic, operands in found]


def model_cycles(block: Sequence[Instruction], after_access: bool, taken: bool) -> list[int]:
    """Return the cycles of each instruction of a straight run, whose last may be a taken branch."""
    cycles = []
    for instruction in block:
        cycles.append(_weight(instruction, after_access))
        after_access = instruction.is_single_access
    cycles[-1] += REFILL * taken
    return cycles


def _weight(instruction: Instruction, after_access: bool) -> int:
    if _MULTIPLY_ADD.match(instruction.mnemonic):
        return 3
    if _DIVIDE.match(instruction.mnemonic):
        return 14
    if instruction.is_single_access and after_access:
        return 1
    return 1 + instruction.words


def _width(register: str) -> int:
    return 2 if re.match(r"d\d", register) else 1
