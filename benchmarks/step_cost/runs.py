"""Feed records to an image on an emulated processor, and count what each step takes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.step_cost.cortex_m import BUFFER, Block, CortexM
from benchmarks.step_cost.image import C_FOLDER, DoesNotFitError, Image, run_tool
from benchmarks.step_cost.targets import M4F, UNO, Target
from benchmarks.step_cost.weights import Instruction
from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.records import Records

_UNO_FLASH, _UNO_RAM = 32256, 2048
_AVR_DATA = 0x800000
"""What the linker adds to an address in RAM."""


@dataclass(frozen=True, eq=False)
class Result:
    """The steps of all runs, one after another."""

    outputs: Records
    counts: list[int]
    """From the first instruction of `step` to its return, in the target's unit."""
    stack: int
    listing: str = ""
    """On the M4F, the instructions of the dearest step, with their cycles."""


def execute(
    image: Image, target: Target, runs: Sequence[Records], output: np.dtype[np.void]
) -> Result:
    """Call `init` before each run, and `step` on each of its records."""
    if target == UNO:
        return _on_avr(image, runs, output)
    return _on_cortex_m(image, target, runs, output)


def _on_cortex_m(
    image: Image, target: Target, runs: Sequence[Records], output: np.dtype[np.void]
) -> Result:
    cpu = CortexM(image.elf)
    init, load, step, store = (
        image.elf.symbols[f"swobs_harness_{name}"] for name in ("init", "load", "step", "store")
    )
    count = cpu.model_cycles if target == M4F else cpu.instruction_count
    outputs, counts, stack = b"", [], 0
    dearest: tuple[int, list[Block]] = (0, [])
    for records in runs:
        cpu.call(init.start)
        for record in records:
            cpu.write(BUFFER, record.tobytes())
            cpu.call(load.start, BUFFER)
            cpu.paint_stack()
            caller, *trace, _ = cpu.call(step.start)
            assert trace[0][0] == image.step, "the harness calls the step from its first block"
            pushed = sum(each.words for each in cpu.instructions(caller) if each.mnemonic == "push")
            stack = max(stack, cpu.stack_used() - 4 * pushed)
            counts.append(count(trace))
            dearest = max(dearest, (counts[-1], trace))
            cpu.call(store.start, BUFFER)
            outputs += cpu.read(BUFFER, output.itemsize)
    listing = _listing(cpu, dearest[1]) if target == M4F else ""
    return Result(np.frombuffer(outputs, output), counts, stack, listing)


def _listing(cpu: CortexM, trace: Sequence[Block]) -> str:
    times: Counter[Instruction] = Counter()
    cycles: Counter[Instruction] = Counter()
    by_mnemonic: Counter[str] = Counter()
    for instruction, n, each in cpu.weighed(trace):
        times[instruction] += n
        cycles[instruction] += n * each
        by_mnemonic[instruction.mnemonic.partition(".")[0]] += n * each
    lines = [
        f"{each.address:7x} {n:6} {cycles[each]:7}  {each.mnemonic} {each.operands}"
        for each, n in times.items()
    ]
    shares = ", ".join(f"{mnemonic} {total}" for mnemonic, total in by_mnemonic.most_common())
    return "\n".join(["address  times  cycles", *lines, f"{cycles.total()} cycles: {shares}"])


def _on_avr(image: Image, runs: Sequence[Records], output: np.dtype[np.void]) -> Result:
    if image.elf.flash > _UNO_FLASH or image.elf.ram > _UNO_RAM:
        raise DoesNotFitError(f"{image.flash} bytes of flash and {image.ram} of RAM")
    folder = image.elf.path.parent
    run_tool([*host_compiler(), str(C_FOLDER / "avr_meter.c"), "-lsimavr", "-o", "meter"], folder)
    free = image.elf.symbols["_end"].start - _AVR_DATA
    command = ["./meter", image.elf.path.name, str(image.step), str(free)]
    replies = np.frombuffer(
        b"".join(run_tool(command, folder, records.tobytes()) for records in runs),
        [("cycles", "=u4"), ("stack", "=u4"), ("output", output)],
    )
    return Result(replies["output"], replies["cycles"].tolist(), int(replies["stack"].max()))
