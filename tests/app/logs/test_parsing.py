from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.fuzz import fuzzing
from support.logs import read
from swobs import InputError
from swobs._logs.columns import ColumnLayout
from swobs._logs.parsing import RowParser, parse_fast
from swobs.designer.io import text as blocks
from swobs.designer.io.text import TextBlock

NUMBERS = st.one_of(
    st.integers(-9, 9).map(str),
    st.floats(allow_nan=False).map(repr),
    st.builds("{:+}.{}e{}".format, st.integers(), st.integers(0), st.integers(-340, 310)),
)
ODD = st.sampled_from(
    [
        *("", " ", "NA", "#N/A", "nan", "-inf", "1.000", "1,000", "1,5", "1.5", "1_0", " 1", "1 "),
        *("\t1", "1\xa0", '"1"', '"1,5"', '""', '"', "# x", "#1", "%", "//", "1e", "0x1", "é"),
        *("\n", ";", ",", "\t", "12:00:00.5", "\udce9"),
    ]
)


@st.composite
def logs(draw):
    """Return a layout, its decimal mark, and rows of which a few cells are odd."""
    separator, mark = draw(st.sampled_from(",;\t |")), draw(st.sampled_from([".", ",", None]))
    width = draw(st.integers(1, 4))
    order, count = draw(st.permutations(range(width))), draw(st.integers(1, width))
    time = order[-1] if count < width and draw(st.booleans()) else None
    inputs, modes = draw(st.integers(0, count - 1)), 9 * (count > 2 and draw(st.booleans()))
    layout = ColumnLayout(
        separator, list("pqrs"[:width]), order[:count], time, inputs - bool(modes and inputs), modes
    )
    cell = NUMBERS.map(lambda text: text.replace(".", mark)) if mark else st.sampled_from("123")
    rows = draw(st.lists(st.lists(cell, min_size=width, max_size=width), min_size=1, max_size=3))
    for _ in range(draw(st.integers(0, 2))):
        rows[draw(st.integers(0, len(rows) - 1))][draw(st.integers(0, width - 1))] = draw(ODD)
    between, end = draw(st.sampled_from(["", "", " "])), draw(st.sampled_from(["", "", separator]))
    return layout, mark, "".join(f"{(between + separator).join(row)}{end}\n" for row in rows)


@fuzzing(300)
@given(logs())
def test_what_the_fast_parser_accepts_the_careful_one_reads_to_the_same_bits(log):
    layout, mark, text = log
    careful = RowParser(Path("log.csv"), layout, [])
    careful.parse(TextBlock(2, layout.separator.join("1" * len(layout.titles)) + "\n"), None)
    careful.numbers.mark, careful.numbers.losses = mark, {"NA", "#N/A"}
    if fast := parse_fast(TextBlock(3, text), layout, careful.numbers):
        slow = careful.parse(TextBlock(3, text), None)
        assert np.nan_to_num(fast.values, nan=0.1).tobytes() == (
            np.nan_to_num(slow.values, nan=0.1).tobytes()
        )
        assert fast.rows.tolist() == slow.rows.tolist()
        if layout.time is not None and "\udce9" not in text:
            assert fast.times.to_list() == slow.times.to_list()


@pytest.fixture
def slow_rows(monkeypatch):
    """Make blocks short, and collect the rows that the careful parser is given."""
    monkeypatch.setattr(blocks, "FIRST_BYTES", 200)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    rows, parse = [], RowParser.parse

    def spy(self, block, limit):
        rows.extend(block.text.splitlines())
        return parse(self, block, limit)

    monkeypatch.setattr(RowParser, "parse", spy)
    return rows


@pytest.mark.parametrize(
    ("separator", "mark", "end"),
    [(",", ".", ","), (" ; ", ",", ""), ("\t", ",", ""), (" ", ".", " ")],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_log_is_read_fast_but_for_its_odd_rows(slow_rows, separator, mark, end, encoding):
    values = np.random.default_rng(0).normal(size=(1000, 3))
    values[50::7, 1] = np.nan
    rows = [[repr(each).replace(".", mark) for each in row] for row in values.tolist()]
    lines = [separator.join([*row, "é"]).replace("nan", "#N/A") + end for row in rows]
    lines[500:500] = ["# halfway"]
    content = "\r\n".join([separator.join("uabc"), *lines, "", ""]).encode(encoding)
    np.testing.assert_array_equal(read(content)[0], values)
    assert len(slow_rows) < 30


@pytest.mark.usefixtures("slow_rows")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2", "row 902: the row has 2 of 4 cells"),
        ("1,2,3,x,y", "row 902: the row has 5 cells"),
        ("", "row 902: the row is empty"),
        (",,,", "row 902: the row is empty"),
        (",2,3,x", 'row 902: column "u" is empty'),
        ("1,2 V,3,x", 'row 902: column "a" holds "2 V"'),
        ('1,2,3,"x', "row 902 is not valid CSV"),
    ],
)
def test_a_fault_deep_in_a_log_is_named_by_its_row(row, message):
    rows = "1.5,2,3,x\n" * 900
    with pytest.raises(InputError, match=message):
        read(f"u,a,b,note\n{rows}{row}\n{rows}")


@pytest.mark.usefixtures("slow_rows")
def test_a_quoted_cell_of_several_lines_is_not_cut_at_a_blocks_end():
    content = "u,a,b,note\n" + "".join(f'{k},2,3,"x\n7,8,9,y\n"\n' for k in range(600))
    np.testing.assert_array_equal(read(content)[0][:, 0], np.arange(600))
