"""Find the line of each key in valid TOML, which tomllib does not tell."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|\#[^\n]*|[][{}\n]''',
    re.DOTALL,
)
"""Strings and comments, in which nothing counts, and the brackets and line ends outside them."""


def key_lines(text: str) -> dict[str, int]:
    """Return the first line of each key and table, by the names that messages give them.

    Those are `name`, `plant.A`, `[plant]`, `[[mode]]`, `Mode 2`, `A of mode 2` and `mode.A`.
    """
    lines: dict[str, int] = {}
    heading = ""
    modes = 0
    for line, statement in _statements(text):
        if statement.lstrip().startswith("["):
            heading, statement = statement, ""
        for table, content in tomllib.loads(heading + statement).items():
            names = [table, f"[{table}]"]
            if table == "mode" and isinstance(content, list):
                for mode in content:
                    modes += not (heading and statement)
                    names += ["[[mode]]", f"Mode {modes}"]
                    names += [f"{key} of mode {modes}" for key in _keys(mode)]
                    names += [f"mode.{key}" for key in _keys(mode)]
            else:
                names += [f"{table}.{key}" for key in _keys(content)]
            lines = dict.fromkeys(names, line) | lines
    return lines


def _keys(content: Any) -> list[str]:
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
