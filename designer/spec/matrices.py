"""Expand the short ways to write a matrix into lists of rows.

Those are one number, a flat list, and text as in MATLAB, such as "[0 1; -2 -3]". Nothing in a text
is evaluated.
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from swobs.designer.errors import InputError
from swobs.designer.model.plant import AXES, matrix_axes
from swobs.designer.spec.schema import Rows
from swobs.designer.spec.shapes import describe_shape

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_BRACKETED = re.compile(r"\[(.*)\](\.?')?[\s;]*", re.DOTALL)
_COMMENT = re.compile(r"%.*")
_CONTINUATION = re.compile(r"\.\.\..*\n")
_OTHER_AXES = {
    ("bounds", "A"): ("state", "state"),
    ("bounds", "B"): ("state", "input"),
    ("scenario", "gain"): ("input", "state"),
    ("scenario", "input"): ("time", "time and input"),
    ("scenario", "disturbance"): ("time", "time and disturbance"),
}


@dataclass(frozen=True)
class _MatrixKey:
    """Where a spec has a matrix, and what its rows and its columns stand for."""

    table: dict[str, Any]
    name: str
    key: str
    down: str
    across: str


def expand_matrices(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a spec's keys with each matrix as rows. What is no matrix is left to validation."""
    keys = deepcopy(keys)
    sizes: dict[str, int] = {}
    zeros = []
    for slot in _matrix_keys(keys):
        value = given = slot.table[slot.name]
        if isinstance(value, str):
            value = parse_matrix(slot.key, value)
            value = value[0][0] if [len(row) for row in value] == [1] else value
        if _is_number(value) and slot.key.startswith("bounds."):  # the same for every entry
            slot.table[slot.name] = value
            continue
        if slot.name in ("D", "Dd") and _is_number(value) and value == 0:
            zeros.append(slot)
            continue
        if _is_number(value):
            value = [[value]]
        elif isinstance(given, list) and given and all(map(_is_number, given)):
            value = _row_or_column(slot, given, sizes)
        slot.table[slot.name] = None if value == [] and slot.name in AXES else value
        if isinstance(value, list) and value and isinstance(value[0], list):
            sizes.setdefault(slot.down, len(value))
            sizes.setdefault(slot.across, len(value[0]))
    for slot in zeros:  # as in MATLAB, D = 0 is a zero of whatever size fits
        rows, columns = sizes.get(slot.down, 0), sizes.get(slot.across, 0)
        slot.table[slot.name] = [[0.0] * columns for _ in range(rows)] if columns else None
    return keys


def parse_matrix(key: str, text: str) -> Rows:
    """Return the rows, which semicolons or line ends divide. A final ' transposes them."""
    text = _COMMENT.sub("", text.replace("\N{MINUS SIGN}", "-"))
    text = _CONTINUATION.sub(" ", text).strip()
    bracketed = _BRACKETED.fullmatch(text)
    body = bracketed[1] if bracketed else text
    if "[" in body or "]" in body:
        raise InputError(
            f'{key} has brackets that swobs cannot read. Write one pair, as in "[0 1; -2 -3]", '
            "or a list of rows with no quotes around it."
        )
    lines = filter(None, (line.strip() for line in re.split(r"[;\n]", body)))
    rows = [_parse_row(key, number, line) for number, line in enumerate(lines, 1)]
    if bracketed and bracketed[2] and len(set(map(len, rows))) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _parse_row(key: str, number: int, line: str) -> list[float]:
    entries = re.split(r"\s*,\s*|\s+", line.removesuffix(",").rstrip())
    for column, entry in enumerate(entries, 1):
        if not _NUMBER.fullmatch(entry):
            raise InputError(
                f'{key} (row {number}, column {column}) is "{entry[:40]}", which is not a number. '
                "Expressions are not evaluated, so write their values."
            )
    return [float(entry.lower().replace("d", "e")) for entry in entries]


def _matrix_keys(keys: dict[str, Any]) -> Iterator[_MatrixKey]:
    """Yield the matrices, in an order in which earlier ones tell the sizes of later ones."""
    modes = keys["mode"] if isinstance(keys.get("mode"), list) else []
    tables = [("plant.{}", keys.get("plant"))]
    tables += [(f"{{}} of mode {number}", mode) for number, mode in enumerate(modes, 1)]
    written = [(key, table) for key, table in tables if isinstance(table, dict)]
    axes = matrix_axes(has_E=any(table.get("E") not in (None, []) for _, table in written))
    for letter, pair in axes.items():
        for key, table in written:
            if letter in table:
                yield _MatrixKey(table, letter, key.format(letter), *pair)
    for (section, name), pair in _OTHER_AXES.items():
        if isinstance(keys.get(section), dict) and name in keys[section]:
            yield _MatrixKey(keys[section], name, f"{section}.{name}", *pair)


def _row_or_column(slot: _MatrixKey, flat: list[float], sizes: dict[str, int]) -> list[list[float]]:
    """Return the one of the two that fits. A list is never folded: that order is a convention."""
    if len(flat) == 1 or slot.down == "time":
        return [flat]
    down, across = sizes.get(slot.down), sizes.get(slot.across)
    as_row = down in (None, 1) and across in (None, len(flat))
    as_column = down in (None, len(flat)) and across in (None, 1)
    if as_row != as_column:
        return [flat] if as_row else [[entry] for entry in flat]
    needs = describe_shape((down, slot.down), (across, slot.across))
    raise InputError(
        f"{slot.key} is a flat list of {len(flat)} numbers, but needs {needs}. "
        'Write it as a list of rows, such as [[0, 1], [-2, -3]], or as "[0 1; -2 -3]".'
    )


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)
