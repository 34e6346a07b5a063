"""The titles of the columns that swobs writes."""

from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@")


def title_row(titles: Iterable[str]) -> str:
    """Return a row of CSV that a spreadsheet shows as text, whichever separator it expects."""
    return ",".join(map(_cell, titles))


def unused_title(title: str, taken: Iterable[str]) -> str:
    """Return the title, with as many underscores in front as set it apart from those taken."""
    others = {each.strip() for each in taken}
    while title.strip() in others:
        title = f"_{title}"
    return title


def _cell(title: str) -> str:
    # Looking past apostrophes keeps the titles =a and '=a apart.
    if title.lstrip("' \t\r\n").startswith(_FORMULA_STARTS):
        title = f"'{title}"
    if any(mark in title for mark in ',;"\t\r\n'):
        return '"' + title.replace('"', '""') + '"'
    return title
