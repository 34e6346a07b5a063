"""Point out losses that may as well be faults of the log: a whole column, or a whole row."""

import numpy as np

from swobs._logs.columns import Layout
from swobs._logs.parsed import Parsed


class Voids:
    """Takes the samples as they are read."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._empty_columns = list(range(layout.inputs, len(layout.columns)))
        self._empty_rows = self._first = 0

    def add(self, parsed: Parsed) -> None:
        values = parsed.values
        self._empty_columns = [i for i in self._empty_columns if np.isnan(values[:, i]).all()]
        if self._layout.has_only_outputs and len(rows := parsed.rows[np.isnan(values).all(axis=1)]):
            self._first = self._first or int(rows[0])
            self._empty_rows += len(rows)

    def notes(self) -> list[str]:
        titles = (self._layout.titles[self._layout.columns[i]] for i in self._empty_columns)
        notes = [f'Column "{title}" has no value, so it was lost throughout.' for title in titles]
        if self._empty_rows:
            notes.append(
                f"Rows with no value: {self._empty_rows:,}, from row {self._first} on. Each was "
                "read as a sample with every output lost."
            )
        return notes
