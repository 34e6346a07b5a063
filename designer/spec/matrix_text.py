"""Read a matrix that is written as in MATLAB, such as "[0 1; -2 -3]". Nothing is evaluated."""

import re

from swobs.designer.errors import InputError
from swobs.designer.spec.schema import Rows

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_BRACKETED = re.compile(r"\[(.*)\](\.?')?[\s;]*", re.DOTALL)
_COMMENT = re.compile(r"%.*")
_CONTINUATION = re.compile(r"\.\.\..*\n")


def parsed_matrix(key: str, text: str) -> Rows:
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
    rows = [_row(key, number, line) for number, line in enumerate(lines, 1)]
    if bracketed and bracketed[2] and len(set(map(len, rows))) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _row(key: str, number: int, line: str) -> list[float]:
    entries = re.split(r"\s*,\s*|\s+", line.removesuffix(",").rstrip())
    for column, entry in enumerate(entries, 1):
        if not _NUMBER.fullmatch(entry):
            raise InputError(
                f'{key} (row {number}, column {column}) is "{entry[:40]}", which is not a number. '
                "Expressions are not evaluated, so write their values."
            )
    return [float(entry.lower().replace("d", "e")) for entry in entries]
