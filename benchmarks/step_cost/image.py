"""Cross-compile an observer, and link it with the harness that feeds it records."""

import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from elftools.elf.elffile import ELFFile

from benchmarks.step_cost.targets import UNO, Target
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.c.names import Symbols
from swobs.codegen.ir import Program
from swobs.designer.errors import ToolError

C_FOLDER = Path(__file__).with_name("c")

_SECTIONS = ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
_ENTRY_POINTS = ("init", "load", "step", "store")
_TOO_LARGE = ("is too large", "will not fit in region", "is not within region")


class DoesNotFitError(Exception):
    """The observer needs more flash or RAM than the processor has."""


@dataclass(frozen=True)
class Elf:
    """What is needed of a linked file."""

    path: Path
    symbols: dict[str, range]
    """The addresses that each takes, without the Thumb bit."""
    segments: dict[int, bytes]
    """The initial contents of memory, by address."""
    ram: int
    tables: int

    @property
    def flash(self) -> int:
        """Code, constants and the initial values of variables, in bytes."""
        return sum(map(len, self.segments.values()))


@dataclass(frozen=True)
class Image:
    """An observer that can be run. Sizes are in bytes, and leave out the harness."""

    elf: Elf
    step: int
    """The address of the function to measure."""
    flash: int
    """`init` and `step`, with the tables and library routines that they need."""
    tables: int
    ram: int
    """One instance, and any static variables."""


def build_image(
    program: Program, files: Mapping[str, str], target: Target, flags: Sequence[str], folder: Path
) -> Image:
    """Build `files`, which have the C interface of `program`, in an empty folder."""
    prefix, harness = Symbols(program).prefix, emit_harness(program)
    for name, text in {**files, **harness}.items():
        (folder / name).write_text(text)
    compiler = [target.compiler, *target.flags, *_SECTIONS]
    sources = [name for name in files if not name.endswith(".h")]
    run_tool([*compiler, *flags, "-c", *sources], folder)
    objects = [f"{Path(name).stem}.o" for name in sources]

    roots = _bare(f"{prefix}_init", f"{prefix}_step")
    run_tool([*compiler, *flags, *roots, *objects, "-lm", "-o", "alone.elf"], folder)
    if target == UNO:
        around = [str(C_FOLDER / "avr_main.c")]
    else:
        around = _bare(*(f"swobs_harness_{name}" for name in _ENTRY_POINTS))
    harnessed = ["-Os", "-I.", "swobs_harness.c", *around, *objects, "-lm", "-o", "whole.elf"]
    run_tool([*compiler, *harnessed], folder)

    alone, whole = read_elf(folder / "alone.elf"), read_elf(folder / "whole.elf")
    step, instance = whole.symbols[f"{prefix}_step"], whole.symbols["observer"]
    return Image(whole, step.start, alone.flash, alone.tables, alone.ram + len(instance))


def read_elf(path: Path) -> Elf:
    """Return the symbols and contents of a linked file."""
    with path.open("rb") as stream:
        elf, symbols = ELFFile(stream), {}
        for symbol in next(elf.iter_sections("SHT_SYMTAB")).iter_symbols():  # type: ignore[attr-defined]
            start = symbol["st_value"] & ~(symbol["st_info"]["type"] == "STT_FUNC")
            symbols[symbol.name] = range(start, start + symbol["st_size"])
        loaded = [section for section in elf.iter_sections() if section["sh_flags"] & 2]
        segments = {
            section["sh_addr"]: section.data()
            for section in loaded
            if section["sh_type"] != "SHT_NOBITS" and section["sh_size"]
        }
        ram = sum(section["sh_size"] for section in loaded if section["sh_flags"] & 1)
        tables = sum(section["sh_size"] for section in loaded if section.name == ".rodata")
    return Elf(path, symbols, segments, ram, tables)


def run_tool(command: Sequence[str], folder: Path, given: bytes = b"") -> bytes:
    """Return a tool's output, or raise its complaint."""
    try:
        done = subprocess.run(command, cwd=folder, input=given, capture_output=True, timeout=600)
    except FileNotFoundError:
        raise ToolError(f"{command[0]} was not found. Run: make debian-packages") from None
    complaint = done.stderr.decode(errors="replace")
    if done.returncode and any(sign in complaint for sign in _TOO_LARGE):
        raise DoesNotFitError(complaint)
    if done.returncode:
        raise ToolError(f"{' '.join(command)} failed:\n{complaint[:4000]}")
    return done.stdout


def _bare(*roots: str) -> list[str]:
    """Return the flags that link these functions, what they need, and no start-up code."""
    return ["-nostartfiles", f"-Wl,-e,{roots[0]}", *(f"-Wl,-u,{root}" for root in roots)]
