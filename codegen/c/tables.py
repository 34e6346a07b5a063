"""The constant tables of a source file, collected as its statements ask for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swobs.codegen.c.identifiers import stem_of
from swobs.codegen.c.symbols import Symbols
from swobs.codegen.c.text import INDENT, comment, listed, real_literal
from swobs.codegen.ir import Lookup
from swobs.designer.arrays import Matrix

# Bits of an unsigned type, and its name in avr-libc's pgm_read_*.
_WIDTHS = {8: "byte", 16: "word", 32: "dword"}


@dataclass(frozen=True)
class _Table:
    stem: str
    doc: str
    type: str
    shape: str
    lines: tuple[str, ...]
    size: int


class Tables:
    """Names each distinct table once."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._names: dict[_Table, str] = {}

    def word(self, lookup: Lookup, index: str) -> str:
        """Return C that reads one value from a table of the smallest type that holds them all."""
        values = [int(value) for value in lookup.values]
        bits = next(bits for bits in _WIDTHS if max(values) < 2**bits)
        lines = listed("", [f"{value}u" for value in values], ",", INDENT)
        shape = f"[{len(values)}]"
        size = len(values) * bits // 8
        table = _Table(stem_of(lookup.name), lookup.doc, f"uint{bits}_t", shape, tuple(lines), size)
        return f"SWOBS_READ({_WIDTHS[bits]}, {self._name(table)}[{index}])"

    def reals(self, wish: str, doc: str, parts: Sequence[Matrix]) -> str:
        """Return the name of a table of the parts side by side, each on lines of its own."""
        number_type, rows = self._symbols.program.number_type, np.hstack(parts)
        digits = len(str(len(rows) - 1))
        lines: list[str] = []
        for index in range(len(rows)):
            opening = f"/* {index:{digits}} */ {{"
            for part in parts:
                literals = [real_literal(value, number_type) for value in part[index]]
                lines += listed(opening, literals, "}," if part is parts[-1] else ",", INDENT)
                opening = " " * len(opening)
        shape, size = "[{}][{}]".format(*rows.shape), rows.astype(number_type).nbytes
        return self._name(_Table(stem_of(wish), doc, self._symbols.real, shape, tuple(lines), size))

    def definitions(self, used: set[str]) -> list[str]:
        """Return the definition of each table whose name is in `used`."""
        return [_definition(table, name) for table, name in self._names.items() if name in used]

    def size(self, used: set[str]) -> int:
        """Return the bytes of the tables whose names are in `used`."""
        return sum(table.size for table, name in self._names.items() if name in used)

    def _name(self, table: _Table) -> str:
        if table not in self._names:
            self._names[table] = self._symbols.space.claim(f"{self._symbols.prefix}_{table.stem}")
        return self._names[table]


def _definition(table: _Table, name: str) -> str:
    opening = f"static const {table.type} {name}{table.shape} SWOBS_FLASH = {{"
    return "\n".join([*comment(table.doc), opening, *table.lines, "};"])
