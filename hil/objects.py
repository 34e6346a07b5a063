"""Read sizes and stack use from object files that have a section per function and per table."""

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

_OWNER = re.compile(r"^\.\w+\.(?:unlikely\.|hot\.|startup\.)?(\w+).*")
"""Finds `step` in `.text.step`, `.text.step.part.0` and `.text.unlikely.step`."""


@dataclass(frozen=True)
class Section:
    """A function, table or variable, with its bytes in each memory."""

    owner: str
    """Its name in C, if the section is named after it."""
    flash: int
    ram: int
    uses: frozenset[int]
    """The sections that it refers to."""


Sections = dict[int, Section]


def sections_of(path: Path) -> Sections:
    """Return the sections that take up memory, by index. A file that is not ELF has none."""
    try:
        with path.open("rb") as stream:
            return _sections(ELFFile(stream))
    except (OSError, ELFError):
        return {}


def reachable(sections: Sections, owners: Iterable[str]) -> list[Section]:
    """Return the sections of these functions, and all that they use."""
    wanted = set(owners)
    found: set[int] = set()
    fresh = {index for index, section in sections.items() if section.owner in wanted}
    while fresh:
        found |= fresh
        fresh = {used for index in fresh for used in sections[index].uses} - found
    return [sections[index] for index in found]


def frames_of(path: Path) -> list[tuple[str, int]]:
    """Return each function's name and bytes of stack, from a file that -fstack-usage wrote."""
    lines = re.findall(r"^.*:(.+?)\t(\d+)\t", path.read_text(errors="replace"), re.MULTILINE)
    return [(name.partition(".")[0], int(size)) for name, size in lines]


def deepest_chain(sections: Sections, frames: Iterable[tuple[str, int]]) -> int:
    """Return the most stack that any chain of calls takes. There must be no recursion."""
    frame: Counter[str] = Counter()
    for name, size in frames:  # the parts that a function was split into count as one
        frame[name] += size
    calls: defaultdict[str, set[str]] = defaultdict(set)
    for section in sections.values():
        calls[section.owner] |= {sections[used].owner for used in section.uses} - {section.owner}

    @cache
    def depth(name: str) -> int:
        return frame[name] + max(map(depth, calls[name] & frame.keys()), default=0)

    return max(map(depth, frame), default=0)


def _sections(elf: ELFFile) -> Sections:
    headers = list(elf.iter_sections())
    loaded = {i: s for i, s in enumerate(headers) if s["sh_flags"] & SH_FLAGS.SHF_ALLOC}
    tables = (header for header in headers if isinstance(header, SymbolTableSection))
    homes = [symbol["st_shndx"] for table in tables for symbol in table.iter_symbols()]
    uses = {
        header["sh_info"]: {homes[entry["r_info_sym"]] for entry in header.iter_relocations()}
        for header in headers
        if isinstance(header, RelocationSection)
        and header["sh_info"] in loaded
        and elf["e_type"] == "ET_REL"
    }
    return {
        index: Section(
            owner=_OWNER.sub(r"\1", header.name),
            flash=0 if header["sh_type"] == "SHT_NOBITS" else header["sh_size"],
            ram=header["sh_size"] if header["sh_flags"] & SH_FLAGS.SHF_WRITE else 0,
            uses=frozenset(uses.get(index, set()) & loaded.keys()),
        )
        for index, header in loaded.items()
    }
