import io
from datetime import datetime

import numpy as np
import pytest
from openpyxl import Workbook

from support.logs import read
from swobs import InputError


def workbook(**sheets):
    book, file = Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_the_sheet_with_the_titles_is_read_with_its_times_and_losses():
    rows = [
        ["Run 4"],
        [],
        ["Time", "U", "a", "b", "note,\nfree"],
        [datetime(2024, 3, 1, 23, 59, 59), 1 / 3, "#N/A", "2.5", "=1+1"],
        [datetime(2024, 3, 2), 4, 5],
    ]
    values, log = read(workbook(cover=[["u"]], data=rows))
    np.testing.assert_array_equal(values, [[1 / 3, np.nan, 2.5], [4, 5, np.nan]])
    assert log.times.to_list() == ["2024-03-01 23:59:59", "2024-03-02 00:00:00"]
    assert not log.notes


def test_of_two_sheets_with_the_titles_the_choice_is_noted():
    values, log = read(workbook(one=[["u", "a", "b"], [1, 2, 3]], two=[["u", "a", "b"], [4, 5, 6]]))
    assert values.tolist() == [[1, 2, 3]]
    assert '"one", the first, was read' in log.notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([], "row 3: the row is empty"),
        ([None, 2, 3], 'row 3: column "u" is empty'),
        ([1, "=A2", 3], 'row 3: column "a" holds "=A2"'),
    ],
)
def test_a_fault_is_named_by_its_row_in_the_sheet(row, message):
    with pytest.raises(InputError, match=message):
        read(workbook(data=[["u", "a", "b"], [1, 2, 3], row, [1, 2, 3]]))


def test_a_damaged_workbook_is_called_that():
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx workbook"):
        read(workbook(data=[["u", "a", "b"]])[:1000])
