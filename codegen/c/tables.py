"""The constant tables of a source file, collected as its statements ask for them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from swobs.codegen.c import syntax as c
from swobs.codegen.c.names import Namespace, Symbols, smallest_type, stem_of, stems_of
from swobs.codegen.ir import Coefficient, Lookup, Pick, Span, bytes_for

_LONGEST_HALF = 24
"""Of a member's name: the row's part, and the column's."""

Use = tuple[Span, Span | None]
"""The target and the source of the term that a Pick stands in. They name its coefficients."""


class Tables:
    """Names each distinct table once."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._named: dict[c.Table, c.Table] = {}

    def of_words(self, lookup: Lookup) -> c.Table:
        """Return a table of the smallest type that holds all the values."""
        high = lookup.type.high
        values = c.FieldGroup("", (), tuple((f"{value}u",) for value in lookup.values.tolist()))
        size = lookup.size * bytes_for(high)
        return self._name(c.Table(lookup.name, lookup.doc, smallest_type(high), (values,), size))

    def of_matrices(
        self, name: str, doc: str, picks: Mapping[Pick, Use]
    ) -> tuple[c.Table, dict[Coefficient, str]]:
        """Return a table with a struct per index, and the member that holds each coefficient."""
        number_format, members = self._symbols.program.format, _member_names(picks)
        groups = tuple(
            c.FieldGroup(
                pick.doc,
                tuple(member for each, member in members.items() if each.pick is pick),
                tuple(
                    tuple(map(number_format.c_literal, row))
                    for row in pick.matrices[:, pick.varying].tolist()
                ),
            )
            for pick in picks
        )
        size = len(members) * len(groups[0].literals) * number_format.dtype.itemsize
        return self._name(c.Table(name, doc, number_format.c_type, groups, size, "")), members

    def used(self, names: Collection[str]) -> list[c.Table]:
        """Return the tables among these names."""
        return [table for table in self._named.values() if table.name in names]

    def _name(self, table: c.Table) -> c.Table:
        if table not in self._named:
            claim = self._symbols.space.claim
            name = claim(f"{self._symbols.prefix}_{stem_of(table.name)}")
            row_type = None if table.row_type is None else claim(f"{name}_t")
            self._named[table] = replace(table, name=name, row_type=row_type)
        return self._named[table]


def _member_names(picks: Mapping[Pick, Use]) -> dict[Coefficient, str]:
    """Name each coefficient for what it gives and what it multiplies, as in `speed_per_encoder`.

    If two matrices would share a name, all start with that of their matrix.
    """
    wishes = {}
    for pick, (target, source) in picks.items():
        rows = _stems(target) if any(target.vector.labels) else [""]
        columns = [f"per_{stem}" for stem in _stems(source)] if source else ["offset"]
        for row, column in np.argwhere(pick.varying).tolist():
            wishes[Coefficient(pick, row, column)] = f"{rows[row]}_{columns[column]}"
    if len(set(wishes.values())) < len(wishes):
        wishes = {
            each: f"{each.pick.name.split('_', 1)[-1][:_LONGEST_HALF]}_{wish.lstrip('_')}"
            for each, wish in wishes.items()
        }
    space = Namespace()
    return {coefficient: space.variable(wish) for coefficient, wish in wishes.items()}


def _stems(span: Span) -> list[str]:
    stems = stems_of(span.vector.labels)[span.start : span.stop]
    return [stem[:_LONGEST_HALF].rstrip("_") for stem in stems]
