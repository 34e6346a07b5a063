"""A spec's TOML text: parse it within limits, and find the line of each key.

tomllib tells no lines, and its time and memory grow as the square of the parts in a dotted key. So
a small scanner goes over the text as well, in linear time.
"""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from swobs.designer.errors import InputError

_MAX_DEPTH = 8
"""Of the parts in a dotted key, and of nested brackets. No valid spec needs more than 4."""

_TOKEN = re.compile(
    r'"{3}(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\])*"?'
    r"|'{3}.*?(?:'{3,5}|\Z)|'[^']*'?"
    r"|#[^\n]*|[][{},\n]",
    re.DOTALL,
)
"""Strings and comments, in which nothing counts, and the punctuation outside them.

A string that is never closed runs to the end of the text, so that nothing is scanned twice.
"""
_PART = r"""[ \t]*(?:[^][{}\s.=,#"']+|"(?:\\.|[^"\\\n])*"|'[^'\n]*')[ \t]*"""
_LONG_KEY = re.compile(rf"(?:[ \t]*\[\[?)?(?:{_PART}\.){{{_MAX_DEPTH}}}")
_STATEMENT = re.compile(rf"[ \t]*[\r\n#\[]|(?:{_PART}\.)*{_PART}=")
"""The start of any line that TOML allows outside brackets."""


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """Return the keys in a file's text, or raise InputError with the line and the way out."""
    _require_shallow(path, text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        hint = _syntax_hint(str(error), text)
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def key_lines(text: str) -> dict[str, int]:
    """Return the first line of each key and table, by the names that messages give them.

    Those are `name`, `plant.A`, `[plant]`, `[[mode]]`, `Mode 2`, `A of mode 2` and `mode.A`;
    and for a sensor `gate of sensor 2`, `sensor "gps"` and `sensor "gps" has gate`.
    """
    lines: dict[str, int] = {}
    heading = ""
    modes = sensors = 0
    for line, statement in _statements(text):
        if statement.lstrip().startswith("["):
            heading, statement = statement, ""
        for table, content in tomllib.loads(heading + statement).items():
            names = [table, f"[{table}]"]
            if table == "mode" and isinstance(content, list):
                for mode in content:
                    modes += not (heading and statement)
                    names += ["[[mode]]", f"Mode {modes}"]
                    names += [f"{key} of mode {modes}" for key in _table_keys(mode)]
                    names += [f"mode.{key}" for key in _table_keys(mode)]
            elif table == "sensor" and isinstance(content, list):
                for sensor in content:
                    sensors += not (heading and statement)
                    names += ["[[sensor]]", *_sensor_keys(text, sensors, sensor)]
            else:
                names += [f"{table}.{key}" for key in _table_keys(content)]
            lines |= {name: line for name in names if name not in lines}
    return lines


def _require_shallow(path: Path, text: str) -> None:
    """Refuse a key of too many parts, or brackets that nest too deep."""
    text = f"\n{text}"  # so that every line follows a token
    brackets: list[str] = []
    for token in _TOKEN.finditer(text):
        mark, end = token[0], token.end()
        if mark in ("[", "{"):
            brackets.append(mark)
        elif mark in ("]", "}"):
            del brackets[-1:]
        precedes_key = mark in ("\n", "{", ",") and brackets[-1:] != ["["]
        if len(brackets) > _MAX_DEPTH:
            fault = f"Lists and inline tables are nested more than {_MAX_DEPTH} deep"
        elif precedes_key and _LONG_KEY.match(text, end):
            fault = f"A key or a table's name has more than {_MAX_DEPTH} parts"
        elif mark == "\n" and not brackets and not _STATEMENT.match(text, end):
            return  # tomllib stops at this line, which spares scanning a log that is no spec
        else:
            continue
        line = text.count("\n", 0, end)
        raise InputError(f"{path}, line {line}: {fault}, which no spec needs. Correct that line.")


def _syntax_hint(complaint: str, text: str) -> str:
    """Return the way out, if the line at fault would be right elsewhere, or else that line."""
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.match(r"\s*\w+\s*=\s*\[[^\"#]*(;|\d\s+-?\.?\d)", line):
        return ' A matrix in MATLAB\'s style needs quotes: A = "[0 1; -2 -3]".'
    if re.match(r'\s*(file|trace)\s*=\s*".*\\', line):
        return " Write a path with / in place of each backslash."
    if "\N{NO-BREAK SPACE}" in line:
        return " The line has a no-break space, as pasted text may. Type a plain one in its place."
    if re.match(r"\s*[\w.]+\s*=\s*-?\d+,\d", line):
        return " Write numbers with a decimal point, and a list in brackets."
    if word := re.match(r"\s*([\w.]+)\s*=\s*(?!(?:true|false)\b)([A-Za-z][\w./-]*)\s*(#|$)", line):
        return f' Text needs quotes: {word[1]} = "{word[2]}". true and false are in lower case.'
    return f" The line reads: {line.strip()[:80]}" if line.strip() else ""


def _sensor_keys(text: str, number: int, part: Any) -> list[str]:
    """Return the names of some keys of the sensor with this number, from 1."""
    keys, whole = _table_keys(part), tomllib.loads(text)["sensor"][number - 1]
    subject = f'sensor "{whole.get("name") if isinstance(whole, dict) else ""}"'
    names = [f"{key} of sensor {number}" for key in keys]
    return [subject, *names, *(f"{subject} has {key}" for key in keys)]


def _table_keys(content: Any) -> list[str]:
    return list(content) if isinstance(content, dict) else []


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each heading, and each key with its whole value, after the number of its first line."""
    text += "\n"
    depth, start, line = 0, 0, 1
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "\n" and not depth:
            statement = text[start : token.end()]
            if statement.strip() and not statement.lstrip().startswith("#"):
                yield line, statement
            start, line = token.end(), line + statement.count("\n")
