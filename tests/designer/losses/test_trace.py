import pytest

from swobs.designer.errors import InputError
from swobs.designer.io.traces import read_trace


def trace_of(tmp_path, content, channels=("left", "right wheel")):
    path = tmp_path / "link.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path, channels)


@pytest.mark.parametrize(
    ("content", "by_position"),
    [
        ("left,right wheel\n1,0\n1,1\n", False),
        ("time,right wheel,left,remark\n0.0,0,1,gone\n0.1,1,1\n", False),
        ("\ufeff\r\n Left ; RIGHT_WHEEL ;\r\n1,0;0,0;\r\n\r\n1,0;1,0;\r\n;;\r\n", False),
        ("left\tright wheel\nTRUE\tFALSE\n1.0\t1e0".encode("utf-16"), False),
        ('"left","right wheel"\r"1","0"\r1,1\r', False),
        ("radio 1,radio 2\n1,0\n1,1\n", True),
        ("1,0\n1,1\n", True),
        ("1  0\n1  1\n", True),
    ],
)
def test_the_same_trace_is_read_in_any_usual_form(tmp_path, content, by_position):
    trace = trace_of(tmp_path, content)
    assert (trace.lost.tolist(), trace.by_position) == (
        [[False, True], [False, False]],
        by_position,
    )


def test_one_column_may_have_a_space_in_its_title(tmp_path):
    assert trace_of(tmp_path, "a b\n0\n1\n", ("a b",)).lost.tolist() == [[True], [False]]


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    assert trace_of(tmp_path, "V,v\n0,1\n", ("v", "V")).lost.tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no samples"),
        ("left,right wheel\n", "holds no samples"),
        ("left,rihgt\n1,1\n", 'no columns titled "right wheel"'),
        ("left,left,right wheel\n1,1,1\n", '2 columns titled "left"'),
        (
            "t,a,b\n0,1,1\n",
            "row 1 names none of the outputs, and does not have one column for each",
        ),
        ("left,right wheel\n1,1\n\n1,2\n", r'row 4, column 2 \("right wheel"\) holds "2"'),
        ("left,right wheel\n1,nan\n", 'row 2, column 2.*holds "nan"'),
        ("1,x\n1,1\n", 'row 1, column 2 holds "x"'),
        ("left,right wheel\n1\n", "row 2, column 2.*is empty"),
        ("left,right wheel\n1,1\n,\n1,1\n", "row 3 is empty"),
        ("left,right wheel\n1,1,0\n", "row 2 has 3 cells"),
        ('left,right wheel\n"1"1,1\n', "row 2 is not valid CSV"),
        (b"left,right wheel\n1,\xe9\n", 'row 2, column 2.*holds "é"'),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        trace_of(tmp_path, content)


def test_a_blank_line_in_a_lone_column_could_be_a_loss_and_is_not_skipped(tmp_path):
    assert len(trace_of(tmp_path, "a\n1\n0\n\n", ("a",)).lost) == 2
    with pytest.raises(InputError, match="row 3 is empty"):
        trace_of(tmp_path, "a\n1\n\n1\n", ("a",))
