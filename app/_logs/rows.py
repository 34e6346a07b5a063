"""A log file as rows of text. Knows the file's format, and nothing of plants."""

import csv
from collections.abc import Iterator
from pathlib import Path

from swobs.designer.errors import InputError

Row = tuple[int, list[str]]
"""The row's number as an editor shows it, and its cells."""


def read_rows(path: Path) -> Iterator[Row]:
    """Yield every row of a comma-separated UTF-8 file, empty ones too."""
    number = 1
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file, skipinitialspace=True, strict=True)
            for cells in reader:
                yield number, cells
                number = reader.line_num + 1
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from None
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number} is not valid CSV: {error}. Look there for a stray quote."
        ) from None
