"""The flash, RAM and stack that a firmware needs, and the refusal of a design that does not fit.

Sizes come from PlatformIO's log and from ELF objects with a section per function and per table. The
stack bound is the longest path in the call graph, weighted by GCC's -fstack-usage figures.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from elftools.common.exceptions import ELFError
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.relocation import RelocationSection
from elftools.elf.sections import SymbolTableSection

from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Program
from swobs.designer.errors import InputError
from swobs.hil.boards import Board

_SYMBOL_IN_SECTION_NAME = re.compile(r"^\.\w+\.(?:unlikely\.|hot\.|startup\.)?(\w+).*")
"""Finds `step` in `.text.step`, `.text.step.part.0` and `.text.unlikely.step`."""

ELF = "firmware.elf"

_ENTRY_POINTS = ("init", "step")
_USAGE = re.compile(r"^(Flash|RAM):.*\(used (\d+) bytes from (\d+) bytes\)", re.MULTILINE)
_OVERFLOW = re.compile(r"region [`'](\w+)' overflowed by (\d+) bytes")
_AVR_TABLE_LIMIT = re.compile(r"size of (?:array|variable) .* is too large")
_TOO_LARGE_ADVICE = (
    "Choose a larger board, or a smaller design: fewer states, or fewer patterns of loss (see "
    "loss.max_lost, loss.groups and loss.reliable)."
)


@dataclass(frozen=True)
class Footprint:
    """Sizes in bytes. One is None where the toolchain's files do not tell it."""

    flash: int | None
    """The whole image: with the protocol, the port, and any software floats."""
    ram: int | None
    """The whole image's variables, without the stack."""
    observer_flash: int | None
    """The observer's own code and tables: init, step and what they call."""
    observer_ram: int | None
    """One instance of the observer."""
    stack_allowance: int | None
    """What the whole firmware may need, by the compiler's figure for each function."""


@dataclass(frozen=True)
class ElfSection:
    """A function, table or variable, with its bytes in each memory."""

    symbol: str
    """Its name in C, if the section is named after it."""
    flash: int
    ram: int
    uses: frozenset[int]
    """The sections that it refers to."""


Sections = dict[int, ElfSection]


def measure_footprint(program: Program, board: Board, build: Path, log: str) -> Footprint:
    """Return the sizes, from PlatformIO's folder and output. The build may have failed.

    Raise InputError if the firmware does not fit the board.
    """
    prefix = emit(program).prefix
    observer = _object_sections(build, f"{prefix}.*o")
    own = _reachable_sections(observer, (f"{prefix}_{name}" for name in _ENTRY_POINTS))
    harness = _object_sections(build, "swobs_harness.*o").values()
    used = {memory: int(size) for memory, size, _ in _USAGE.findall(log)}
    image = [] if used else list(read_sections(build / ELF).values())
    footprint = Footprint(
        flash=used.get("Flash") or sum(section.flash for section in image) or None,
        ram=used.get("RAM") or sum(section.ram for section in image) or None,
        observer_flash=sum(section.flash for section in own) or None,
        observer_ram=sum(part.ram for part in harness if part.symbol == "observer") or None,
        stack_allowance=_stack_allowance(board, build, prefix, observer),
    )
    if overflows := _overflow_messages(footprint, log):
        raise InputError(
            f'The design "{program.name}" is too large for the board "{board.name}". '
            f"{' '.join(overflows)} {_TOO_LARGE_ADVICE}"
        )
    return footprint


def read_sections(path: Path) -> Sections:
    """Return the sections that take up memory, by index. A file that is not ELF has none."""
    try:
        with path.open("rb") as stream:
            return _loaded_sections(ELFFile(stream))
    except (OSError, ELFError):
        return {}


def read_stack_frames(path: Path) -> list[tuple[str, int]]:
    """Return each function's name and bytes of stack, from a file that -fstack-usage wrote."""
    lines = re.findall(r"^.*:(.+?)\t(\d+)\t", path.read_text(errors="replace"), re.MULTILINE)
    return [(name.partition(".")[0], int(size)) for name, size in lines]


def worst_stack_depth(sections: Sections, frames: Iterable[tuple[str, int]]) -> int:
    """Return the most stack that any chain of calls takes. There must be no recursion."""
    frame: Counter[str] = Counter()
    for name, size in frames:  # the parts that a function was split into count as one
        frame[name] += size
    calls: defaultdict[str, set[str]] = defaultdict(set)
    for section in sections.values():
        calls[section.symbol] |= {sections[used].symbol for used in section.uses} - {section.symbol}

    @cache
    def depth(name: str) -> int:
        return frame[name] + max(map(depth, calls[name] & frame.keys()), default=0)

    return max(map(depth, frame), default=0)


def _reachable_sections(sections: Sections, symbols: Iterable[str]) -> list[ElfSection]:
    """Return the sections of these functions, and all that they use."""
    wanted = set(symbols)
    found: set[int] = set()
    fresh = {index for index, section in sections.items() if section.symbol in wanted}
    while fresh:
        found |= fresh
        fresh = {used for index in fresh for used in sections[index].uses} - found
    return [sections[index] for index in found]


def _loaded_sections(elf: ELFFile) -> Sections:
    headers = list(elf.iter_sections())
    loaded = {i: s for i, s in enumerate(headers) if s["sh_flags"] & SH_FLAGS.SHF_ALLOC}
    tables = (header for header in headers if isinstance(header, SymbolTableSection))
    symbol_sections = [symbol["st_shndx"] for table in tables for symbol in table.iter_symbols()]
    uses = {
        header["sh_info"]: {
            symbol_sections[entry["r_info_sym"]] for entry in header.iter_relocations()
        }
        for header in headers
        if isinstance(header, RelocationSection)
        and header["sh_info"] in loaded
        and elf["e_type"] == "ET_REL"
    }
    return {
        index: ElfSection(
            symbol=_SYMBOL_IN_SECTION_NAME.sub(r"\1", header.name),
            flash=0 if header["sh_type"] == "SHT_NOBITS" else header["sh_size"],
            ram=header["sh_size"] if header["sh_flags"] & SH_FLAGS.SHF_WRITE else 0,
            uses=frozenset(uses.get(index, set()) & loaded.keys()),
        )
        for index, header in loaded.items()
    }


def _object_sections(build: Path, pattern: str) -> Sections:
    paths = sorted(build.glob(f"src/observer/{pattern}"))
    return read_sections(paths[0]) if paths else {}


def _stack_allowance(board: Board, build: Path, prefix: str, observer: Sections) -> int | None:
    """Add up the observer's deepest chain of calls, and every frame of the code around it."""
    files = sorted(build.glob("src/**/*.su"))
    own = set(build.glob(f"src/observer/{prefix}.*su"))
    if not own:
        return None
    deepest = worst_stack_depth(
        observer, [frame for path in own for frame in read_stack_frames(path)]
    )
    around = sum(size for path in files if path not in own for _, size in read_stack_frames(path))
    libraries_and_interrupts = 64 if board.is_avr else 128
    return deepest + around + libraries_and_interrupts


def _overflow_messages(footprint: Footprint, log: str) -> list[str]:
    """Return a sentence for each memory that is too small."""
    capacity = {memory: int(size) for memory, _, size in _USAGE.findall(log)}
    flash, ram, stack = footprint.flash or 0, footprint.ram or 0, footprint.stack_allowance or 0
    overflows = [
        f"The firmware overflows the memory {region} by {int(size):,} bytes."
        for region, size in dict(_OVERFLOW.findall(log)).items()
    ]
    if flash > capacity.get("Flash", flash):
        overflows.append(
            f"The firmware needs {flash:,} bytes of flash, and the board has {capacity['Flash']:,}."
        )
    if ram + stack > capacity.get("RAM", ram + stack):
        overflows.append(
            f"The firmware needs {ram + stack:,} bytes of RAM ({ram:,} for variables and "
            f"{stack:,} for the stack), and the board has {capacity['RAM']:,}."
        )
    if _AVR_TABLE_LIMIT.search(log):
        overflows.append("One of its tables alone is over the 32,767 bytes that an AVR allows.")
    if overflows and footprint.observer_flash:
        overflows.append(f"The observer itself takes {footprint.observer_flash:,} bytes of flash.")
    return overflows
