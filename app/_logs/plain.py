"""Parse a block in compiled code, if all its rows are plain samples.

This never reports a fault. It declines whatever is in doubt, and `careful` then decides.
"""

import re

import numpy as np
import polars as pl

from swobs._logs.columns import Layout
from swobs._logs.numbers import Numbers
from swobs._logs.parsed import Parsed
from swobs.designer.io.tables import COMMENT_MARKS, cells_of, is_comment
from swobs.designer.io.text import Block

_TO_POINTS = {",": bytes.maketrans(b",.", b".,"), None: bytes.maketrans(b".", b"\1")}
"""By the log's decimal mark, what makes polars read that mark and stumble over any other."""
_MAYBE_COMMENT = re.compile(rf'\n((?:"|[^\S\n])*(?:{"|".join(COMMENT_MARKS)}).*)')


def parse_plain(block: Block, layout: Layout, numbers: Numbers) -> Parsed | None:
    """Return the block's samples, or None if it needs a closer look."""
    text, separator = _tidied(block.text, layout)
    if separator in (" ", numbers.mark) or not separator.isascii():
        return None
    content = text.encode(errors="replace")
    count = _full_rows(content, separator.encode(), len(layout.titles))
    if not count or _has_comment(text, separator):
        return None
    if numbers.mark in _TO_POINTS:
        content = content.translate(_TO_POINTS[numbers.mark])
    used = sorted(layout.used)
    schema = {
        str(column): pl.Float64 if column in layout.columns else pl.String
        for column in range(len(layout.titles))
    }
    try:
        frame = pl.read_csv(
            content,
            has_header=False,
            separator=separator,
            schema=schema,
            columns=used,
            null_values=sorted(numbers.losses) or None,
        )
    except pl.exceptions.PolarsError:
        return None
    found = dict(zip(used, frame.get_columns(), strict=True))
    values = np.array([found[column].to_numpy() for column in layout.columns]).T
    times = None if layout.time is None else found[layout.time]
    is_plain = (
        len(values) == count
        and np.isfinite(values[:, : layout.inputs]).all()
        and not np.isnan(values[-1]).all()  # it may be a blank row at the end of the file
        and (not layout.modes or np.isin(values[:, -1], range(1, layout.modes + 1)).all())
        and (times is None or not times.has_nulls())
    )
    if not is_plain:
        return None
    if times is not None and (not text.isascii() or " " in text or "\t" in text):
        times = times.str.strip_chars()
    if times is not None and (numbers.mark != "." or (separator != "," and "," in text)):
        times = times.str.replace_many([",", "\1"], ["."] * 2)
    return Parsed(values, block.first + np.arange(count), times)


def _tidied(text: str, layout: Layout) -> tuple[str, str]:
    """Return the text and its separator, without the padding that its first line shows."""
    separator, line = layout.separator, text[: text.find("\n") + 1]
    if '"' in text:
        return text, separator
    if separator == " ":
        return "\n".join("\t".join(line.split()) for line in text.split("\n")), "\t"
    if f" {separator}" in line or line.endswith(" \n"):
        text = re.sub(rf"(?<! ) +(?=[{re.escape(separator)}\n])", "", text)
    if line.count(separator) == len(layout.titles):
        text = text.replace(f"{separator}\n", "\n")
    return text, separator


def _full_rows(content: bytes, separator: bytes, width: int) -> int:
    """Return the number of lines if each has `width` cells, else 0. polars pads a short row."""
    others = bytes(set(range(256)) - set(separator + b'\n"'))
    skeleton, row = content.translate(None, others).replace(b'""', b""), separator * (width - 1)
    count = len(skeleton) // width
    return count if skeleton == (row + b"\n") * count else 0


def _has_comment(text: str, separator: str) -> bool:
    return any(mark[0] in text and mark in text for mark in COMMENT_MARKS) and any(
        is_comment(cells_of(line, separator)) for line in _MAYBE_COMMENT.findall(f"\n{text}")
    )
