"""Run Cortex-M code in unicorn, and note the blocks of instructions that it executes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import unicorn
from unicorn import arm_const

from benchmarks.step_cost.image import Elf
from benchmarks.step_cost.weights import Instruction, decoded, model_cycles

Block = tuple[int, int]
"""The address and size of instructions that run one after another."""

BUFFER = 0x2000_0000
"""Memory for the caller's own use. The stack comes down towards it."""

_IMAGE_BYTES = 1 << 22
_STACK_TOP = BUFFER + (1 << 16)
_PAINT = b"\xc5" * (1 << 15)
_RETURN = 0x100
"""An address below any code, at which a call ends."""


class CortexM:
    """A Cortex-M4F with an image loaded. It runs code for a Cortex-M0 as well."""

    def __init__(self, elf: Elf) -> None:
        self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        self._cpu.mem_map(0, _IMAGE_BYTES)
        self._cpu.mem_map(BUFFER, _STACK_TOP - BUFFER)
        for address, contents in elf.segments.items():
            self.write(address, contents)
        self._trace: list[Block] = []
        note = self._trace.append
        self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, lambda _, at, size, __: note((at, size)))
        self._instructions = cache(lambda block: decoded(self.read(*block), block[0]))

    def write(self, address: int, contents: bytes) -> None:
        """Change memory."""
        self._cpu.mem_write(address, contents)

    def read(self, address: int, size: int) -> bytes:
        """Return memory."""
        return bytes(self._cpu.mem_read(address, size))

    def call(self, function: int, argument: int = 0) -> list[Block]:
        """Run a function, and return its blocks in order, up to and with its return."""
        self._trace.clear()
        self._cpu.reg_write(arm_const.UC_ARM_REG_R0, argument)
        self._cpu.reg_write(arm_const.UC_ARM_REG_SP, _STACK_TOP)
        self._cpu.reg_write(arm_const.UC_ARM_REG_LR, _RETURN | 1)
        self._cpu.emu_start(function | 1, _RETURN)
        return [block for block in self._trace if block[0] != _RETURN]

    def paint_stack(self) -> None:
        """Start a measurement of the stack."""
        self.write(_STACK_TOP - len(_PAINT), _PAINT)

    def stack_used(self) -> int:
        """Return the depth in bytes of the deepest word written since `paint_stack`."""
        written = self.read(_STACK_TOP - len(_PAINT), len(_PAINT)).lstrip(_PAINT[:1])
        return -(-len(written) // 4) * 4

    def instructions(self, block: Block) -> list[Instruction]:
        """Return the instructions of a block."""
        return self._instructions(block)

    def instruction_count(self, trace: Sequence[Block]) -> int:
        """Return how many instructions a call executed."""
        return sum(len(self.instructions(block)) * n for block, n in Counter(trace).items())

    def weighed(self, trace: Sequence[Block]) -> Iterator[tuple[Instruction, int, int]]:
        """Yield instructions, how often each ran, and its model cycles each time."""
        passages = Counter(zip([None, *trace], trace, [*trace[1:], None], strict=False))
        for (before, block, after), times in passages.items():
            instructions = self.instructions(block)
            after_access = before is not None and self.instructions(before)[-1].is_single_access
            taken = after is None or after[0] != sum(block) or instructions[-1].always_branches
            cycles = model_cycles(instructions, after_access, taken)
            yield from ((each, times, n) for each, n in zip(instructions, cycles, strict=True))

    def model_cycles(self, trace: Sequence[Block]) -> int:
        """Return the model cycles of a call."""
        return sum(times * cycles for _, times, cycles in self.weighed(trace))
