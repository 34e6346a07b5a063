"""Read a spec from TOML."""

import re
import tomllib
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.spec.building import spec_of_keys
from swobs.designer.spec.origin import Origin
from swobs.designer.spec.schema import Spec
from swobs.designer.text.files import read_text


def read_spec(path: Path) -> Spec:
    """Return the spec in a TOML file, which then needs no other file."""
    text = read_text(path)
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(str(error), text)}") from None
    return spec_of_keys(keys, Origin(path, text))


def _hint(complaint: str, text: str) -> str:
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
