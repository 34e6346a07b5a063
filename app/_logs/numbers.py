"""What counts as a number in a log, and what as a loss."""

import math
import re
from collections.abc import Iterable

from swobs.designer.errors import InputError
from swobs.designer.io.tables import shown

_LOSS = re.compile(
    r"|#?n/?a|<na>|#nv|#n/d|null|none|nil|missing|\\n|-{1,3}|[\u2013\u2014]"
    r"|[-+]?(nan\(\w*\)|1[.,]#(qnan|snan|ind|inf)0*)",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_MARKS = {".": "a decimal point", ",": "a decimal comma"}
_MOST_SPELLINGS = 8


def is_loss(cell: str) -> bool:
    """Return whether the cell is empty, or a word for no value that `float` does not know."""
    return bool(_LOSS.fullmatch(cell.strip()))


def number_in(cell: str) -> float | None:
    """Return the cell's number, with either decimal mark, or None if it holds none."""
    try:  # Python would read 1_5 as 15
        return None if "_" in cell else float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


class Numbers:
    """The reader of one log's cells. It learns the decimal mark, and then holds the log to it."""

    def __init__(self, separator: str, notes: list[str]) -> None:
        self._separator, self._notes = separator, notes
        self.mark: str | None = None
        """The decimal mark, once a cell has shown it."""
        self.losses: set[str] = set()
        """Some of the words for a loss that have been met."""

    def learn(self, cells: Iterable[str]) -> None:
        """Settle the mark by the first cell in which it cannot stand for thousands.

        Failing that, a point is decimal, and so is a comma if semicolons separate the cells.
        """
        doubtful = ""
        for cell in () if self.mark else cells:
            if ("." in cell or "," in cell) and number_in(cell) is not None:
                if not _GROUPED.fullmatch(cell):
                    self.mark = "." if "." in cell else ","
                    return
                doubtful = doubtful or cell
        if "." in doubtful or (doubtful and self._separator == ";"):
            self.mark = "." if "." in doubtful else ","
        if doubtful and self.mark and self._separator == ";":
            self._notes.append(
                f"{shown(doubtful)} was read with {_MARKS[self.mark]}, and not as thousands."
            )

    def value(self, cell: str, title: str) -> float:
        """Return the cell's number, or NaN for a loss."""
        if (value := number_in(cell)) is None:
            if not is_loss(cell):
                raise InputError(
                    f'column "{title}" holds {shown(cell)}, which is not a number. Write numbers '
                    "like -1.5e3, with no unit and no mark for thousands, and leave the cell of a "
                    "lost output empty."
                )
            if cell.strip() and len(self.losses) < _MOST_SPELLINGS:
                self.losses |= {cell, cell.rstrip(" ")}
            return math.nan
        if ("." if self.mark == "," else ",") in cell:
            doubt = (
                f"but other numbers have {_MARKS[self.mark]}"
                if self.mark
                else "in which the comma may be decimal or mark thousands"
            )
            raise InputError(
                f'column "{title}" holds {shown(cell)}, {doubt}. Save the log with decimal points '
                "throughout, and no mark for thousands."
            )
        return value
