"""Keep a gain table of any size usable: in groups, of which only the first few are unfolded."""

from dataclasses import dataclass
from itertools import groupby

from swobs._report.gains import Gains
from swobs._report.tables import Table

_MOST_OPEN, _MOST_SHOWN = 700, 250_000
"""In cells. The first is about two printed pages, and the second keeps a browser quick."""


@dataclass(frozen=True)
class Group:
    """Tables under one title, which the reader can fold."""

    title: str
    tables: list[Table]
    is_open: bool


def grouped(gains: Gains) -> tuple[list[Group], str | None]:
    """Return the groups and, if they do not all fit, the title of the first that is left out."""
    groups: list[Group] = []
    cells = 0
    for title, members in groupby(gains, key=lambda member: member[0]):
        tables = [table for _, table in members]
        cells += sum(len(table.rows) * len(table.columns) for table in tables)
        if groups and cells > _MOST_SHOWN:
            return groups, title
        groups.append(Group(title, tables, not groups or cells <= _MOST_OPEN))
    return groups, None
