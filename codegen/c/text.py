"""The smallest pieces of C: literals, comments, and lines that fit the page."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np

from swobs.designer.arrays import NumberType

WIDTH = 100
INDENT = "    "


def real_literal(value: float, number_type: NumberType) -> str:
    """Return the shortest decimal that a compiler reads back as exactly this value."""
    number = np.dtype(number_type).type(value)
    if not np.isfinite(number):
        raise ValueError(f"{value} has no {number_type} literal")
    if number == 0 or 1e-4 <= abs(number) < 1e7:
        digits = np.format_float_positional(number, trim="0")
    else:
        digits = np.format_float_scientific(number, trim="-", exp_digits=1)
    return digits + ("f" if number_type == "float32" else "")


def comment(text: str, indent: str = "") -> list[str]:
    """Return the lines of a comment that no text can end early. Line breaks in it are kept."""
    room = WIDTH - len(indent) - len("/*  */")
    lines = [
        part
        for line in text.strip().split("\n")
        for part in _filled(_harmless(line).rstrip(), room)
    ]
    if len(lines) == 1:
        return [f"{indent}/* {lines[0]} */"] if lines[0] else []
    rest = [f"{indent} * {line}".rstrip() for line in lines[1:]]
    return [f"{indent}/* {lines[0]}", *rest, f"{indent} */"]


def commented(code: str, text: str, indent: str = "") -> list[str]:
    """Return one line of code with a comment beside it, or above it if there is no room."""
    remark = comment(text, indent)
    beside = " ".join([indent + code, *(line.strip() for line in remark)])
    return [beside] if len(remark) < 2 and len(beside) <= WIDTH else [*remark, indent + code]


def wrapped(code: str, indent: str = "", depth: int = 1) -> list[str]:
    """Break a statement into lines, before an operator of low precedence if that is enough."""
    hanging = indent + INDENT * depth
    pieces = [code]
    for gap in (r" (?=[?:] )", r" (?=(?:[-+|]|\|\|) )", r" (?=[*&] )|(?<= =) ", " "):
        pieces = [
            piece
            for part in pieces
            for piece in ([part] if len(hanging + part) <= WIDTH else re.split(gap, part))
        ]
    return packed(pieces, indent, hanging)


def listed(opening: str, items: Sequence[str], closing: str, indent: str = "") -> list[str]:
    """Lay out items with commas between them, aligned after `opening`."""
    pieces = [f"{item}," for item in items[:-1]] + [items[-1] + closing]
    pieces[0] = opening + pieces[0]
    return packed(pieces, indent, indent + " " * min(len(opening), WIDTH // 2))


def packed(pieces: Sequence[str], indent: str, hanging: str) -> list[str]:
    """Put as many pieces on each line as fit."""
    lines = [indent + pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(hanging + piece)
    return lines


def _harmless(line: str) -> str:
    """Part the characters of `*/`, `/*` and trigraphs, and blank those that do not print."""
    printable = "".join(character if character.isprintable() else " " for character in line)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", printable)


def _filled(line: str, room: int) -> list[str]:
    margin = " " * min(len(line) - len(line.lstrip()), room // 2)
    parts = textwrap.wrap(line, room, subsequent_indent=margin, break_on_hyphens=False)
    # A backslash at the end of a line would splice the next one to it.
    return [f"{part} ." if part.endswith("\\") else part for part in parts] or [""]
