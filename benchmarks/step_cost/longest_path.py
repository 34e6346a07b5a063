"""An upper bound on the model cycles of a function that has no loop, from its machine code.

Every branch is taken to go either way, so the path that gives the bound may be one that no input
takes.
"""

import re
from functools import cache

from capstone import CS_ARCH_ARM, CS_MODE_MCLASS, CS_MODE_THUMB, Cs

from benchmarks.step_cost.cortex_m import CortexM
from benchmarks.step_cost.weights import Instruction, model_cycles

_JUMP = re.compile(r"(b(?P<condition>eq|ne|hs|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?|cbn?z)(\.w)?")
_INDIRECT = ("blx", "tbb", "tbh")


def longest_path(cpu: CortexM, function: int) -> int:
    """Return the model cycles of the dearest path from an address to its return."""
    disassembler = Cs(CS_ARCH_ARM, CS_MODE_THUMB | CS_MODE_MCLASS)

    @cache
    def rest(address: int, after_access: bool, guarded: int) -> int:
        """Return those from here on. The next `guarded` instructions are in an `it` block."""
        cycles = 0
        while True:
            _, size, name, operands = next(disassembler.disasm_lite(cpu.read(address, 4), address))
            if name in _INDIRECT:
                raise ValueError(f"Cannot follow {name} at {address:#x}.")
            one, following = [Instruction(address, name, operands)], address + size
            plain, taken = (model_cycles(one, after_access, each)[0] for each in (False, True))
            jump, returns = _JUMP.fullmatch(name), name.startswith("bx") or operands.endswith("pc}")
            if jump or returns or name == "bl":
                away = 0 if returns else rest(int(operands.rpartition("#")[2], 0), False, 0)
                if name == "bl":
                    return cycles + taken + away + rest(following, False, 0)
                if guarded or (jump and (jump["condition"] or name.startswith("cb"))):
                    return cycles + max(taken + away, plain + rest(following, False, 0))
                return cycles + taken + away
            guarded = len(name) - 1 if re.fullmatch("it[te]*", name) else max(guarded - 1, 0)
            address, after_access, cycles = following, one[0].is_single_access, cycles + plain

    return rest(function, False, 0)
