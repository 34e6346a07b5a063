"""Stream a text file of any usual encoding and line ends, as blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from swobs.designer.errors import InputError

FIRST_BYTES = 1 << 15
BLOCK_BYTES = 1 << 21
_MAX_CELL_LINES = 100
_OPEN_CELL = re.compile(r'(^|[;\t,| ])"([^"]|"")*$')
_CONTROL_BYTES = frozenset(range(1, 9))
_END_MARKS = "\x1a\0"
"""The end-of-file mark of DOS, and the padding of a file that a logger allocated in advance."""
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp437", "cp866", "mac_roman", "latin_1"),
)


@dataclass(frozen=True)
class TextBlock:
    """Whole lines, each with a line feed at its end. A quoted cell is not cut in two."""

    first: int
    """The number of the first line, from 1."""
    text: str
    """Bytes that are not UTF-8 stand in it as lone surrogates."""
    share: float | None = None
    """How much of the file has been read, if its length is known."""


@contextmanager
def open_input(path: Path) -> Iterator[BinaryIO]:
    """Yield a file to read, and raise InputError if the system fails to deliver it."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} cannot be a file's name.")
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def text_blocks(path: Path, file: BinaryIO) -> Iterator[TextBlock]:
    """Yield the text, with a short block first. The file is read once, so it may be a pipe."""
    start, size = file.read(FIRST_BYTES), path.stat().st_size
    encoding = _detect_encoding(path, start)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    first, read, rest = 1, 0, ""
    for chunk in chain([start], iter(lambda: file.read(BLOCK_BYTES), b"")):
        read, text = read + len(chunk), rest + decoder.decode(chunk)
        undecided = len(text.rstrip("\r"))  # a line feed may follow in the next chunk
        text = _normalize_newlines(text[:undecided]) + text[undecided:]
        end = _end_of_rows(text)
        rest = text[end:]
        if len(rest) > 8 * max(BLOCK_BYTES, FIRST_BYTES):
            raise InputError(f"{path}, row {first} is too long to be a row of a table.")
        if end:
            yield TextBlock(first, text[:end], min(read / size, 1.0) if size else None)
            first += text.count("\n", 0, end)
    if rest := _normalize_newlines(rest + decoder.decode(b"", True)).rstrip(_END_MARKS):
        yield TextBlock(first, rest.removesuffix("\n") + "\n", 1.0)


def split_block(block: TextBlock) -> Iterator[TextBlock]:
    """Yield the block in parts of about the first block's size."""
    first, start = block.first, 0
    while start < len(block.text):
        part = block.text[start : block.text.find("\n", start + FIRST_BYTES) + 1 or None]
        part = part[: _end_of_rows(part)] or block.text[start:]
        yield TextBlock(first, part, block.share)
        first, start = first + part.count("\n"), start + len(part)


def candidate_decodings(text: str) -> list[str]:
    """Return the text itself if it was Unicode, else what it says in each legacy code page."""
    try:
        text.encode()
    except UnicodeEncodeError:
        content = text.encode(errors="surrogateescape")
        return list(dict.fromkeys(content.decode(page, "replace") for page in _CODE_PAGES))
    return [text]


def ends_inside_quotes(line: str) -> bool:
    """Return whether the line opens a quoted cell and does not close it. 3" opens none."""
    return bool(_OPEN_CELL.search(line))


def _detect_encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    head = start[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        is_mostly_latin = 2 * high_bytes.count(0) > len(high_bytes)
        if is_mostly_latin and "\0" not in head.decode(encoding, "ignore"):
            return encoding
    if b"\0" in head and not _CONTROL_BYTES.isdisjoint(head):
        raise InputError(f"{path} is not text. Unpack it if it is compressed, or save it as CSV.")
    return "utf-8-sig"


def _normalize_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    # Python's csv module doubles the carriage return on Windows, unless it is told not to.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _end_of_rows(text: str) -> int:
    """Return the end of the last line that ends outside quotes, or else of the last line."""
    last = end = text.rfind("\n") + 1
    quotes = text.count('"', 0, end) if '"' in text else 0
    for _ in range(_MAX_CELL_LINES):
        if quotes % 2 == 0:
            return end if ends_inside_quotes(text[end:last].partition("\n")[0]) else last
        start = text.rfind("\n", 0, end - 1) + 1
        quotes, end = quotes - text.count('"', start, end), start
    return last
