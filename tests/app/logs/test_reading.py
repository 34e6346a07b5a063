import tracemalloc

import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.switched import TWO_BD, wild_response
from swobs import InputError, write_estimates
from swobs._logs.reading import Log
from swobs.designer.model.plant import sampled_plant


@pytest.fixture
def modes_in(tmp_path):
    def read(content, **names):
        path = tmp_path / "log.csv"
        path.write_text(content)
        plant = sampled_plant(spec_of("switched_slow", plant=names))
        return np.concatenate([part.mode for part in Log(path, plant, modes=2)]).tolist()

    return read


def test_whole_numbers_are_read_however_they_are_written(modes_in):
    assert modes_in(" mode ,y1\n1,0\n2.0,\n 1e0,3\n,\n\n") == [1, 2, 1]


@pytest.mark.parametrize("cell", ["", "0", "3", "-1", "1.5", "nan", "inf", "fast", "0_1"])
def test_a_bad_mode_is_an_error_that_names_its_row(modes_in, cell):
    with pytest.raises(InputError, match=r'row 3: column "mode" .* whole number from 1 to 2'):
        modes_in(f"y1,mode\n0,1\n0,{cell}\n0,1\n")


@pytest.mark.parametrize(
    ("titles", "names", "message"),
    [
        ("y1,gear", {}, 'no column is titled "mode"'),
        ("y1,mode,mode", {}, 'both titled "mode"'),
        ("mode,other", {"outputs": ["mode"]}, "both a signal and the mode"),
    ],
)
def test_the_column_stands_once_and_is_no_signal(modes_in, titles, names, message):
    with pytest.raises(InputError, match=message):
        modes_in(f"{titles}\n1,1\n", **names)


def test_a_rows_mode_is_in_force_until_the_next(tmp_path):
    design = design_of("switched", **TWO_BD)
    run, log, out = wild_response(design, 1000), tmp_path / "log.csv", tmp_path / "out.csv"
    table = np.column_stack([run.mode, run.y, run.u])
    np.savetxt(log, table, delimiter=",", header="mode,y1,y2,u1", comments="")
    write_estimates(design, out, log=log)
    found = np.genfromtxt(out, delimiter=",", names=True)["d1"]
    np.testing.assert_allclose(found[-100:], run.truth["d"][-101:-1, 0], atol=1e-3)


NAN = np.nan
MOTOR = sampled_plant(spec_of("dc_motor", plant={"inputs": ["u"], "outputs": ["a", "b"]}))
NO_INPUTS = sampled_plant(spec_of("dc_motor", plant={"B": None, "outputs": ["a", "b"]}))
ONE_COLUMN = sampled_plant(
    spec_of("dc_motor", plant={"B": None, "C": [[1, 0, 0]], "outputs": ["a"]})
)


@pytest.fixture
def read(tmp_path):
    def read(content, plant=MOTOR, limit=None):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return np.vstack([np.hstack([part.u, part.y]) for part in Log(path, plant, limit)])

    return read


@pytest.mark.parametrize(
    "content",
    [
        "u,a,b\n1,2,3\n4,,6\n",
        "b,note,u,a\n3,start,1,2\n6,,4,NaN",
        "\ufeffu, a , b\r\n1, 2, 3\r\n4, , 6\r\n",
        '"u","a","b",note\n"1","2","3","a, b"\n4,"",6e0,"two\nlines"\n',
        "\nu,a,b\n1,2,3\n4,nan,6\n\n,,\n \n",
        "u;A;b\n1;2,0;3\n4;;6\n".encode("utf-16"),
        "u,a,b,\n1,2,3\n4,,6,,\n",
        "k,k,u,a,b\n0,0,1,2,3\n1,1,4,,6\n",
    ],
)
def test_columns_are_found_by_name_and_empty_outputs_are_lost(read, content):
    np.testing.assert_array_equal(read(content), [[1, 2, 3], [4, NAN, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("u,a,b\n\n", "has titles but no rows"),
        ("u,aa,b\n1,2,3\n", 'row 1: no column is titled "a". Did you mean "aa"'),
        ("1,2,3\n4,5,6\n", 'row of titles must hold "u", "a", "b"'),
        ("u,a,b,a\n1,2,3,4\n", 'columns 2 and 4 are both titled "a"'),
        ("u,a,b\n1,2,3\n,2,3\n", 'row 3: column "u" is empty'),
        ("u,a,b\nNaN,2,3\n", 'row 2: column "u" holds "NaN"'),
        ("u,a,b\n1e999,2,3\n", 'row 2: column "u" holds "1e999"'),
        ("u,a,b\n1,2,3\n1,2\n", 'row 3: the row has 2 of 3 cells, and ends before column "b"'),
        ("u,a,b\n1,5,2,3\n", "row 2: the row has 4 cells"),
        ("u,a,b\n1,2,3 V\n", 'row 2: column "b" holds "3 V", which is not a number'),
        ("u,a,b\n1,2_0,3\n", 'row 2: column "a" holds "2_0"'),
        ("u,a,b\n1,2,3\n\n\n1,2,3\n", "row 3: the row is empty"),
        ("u,a,b\n1,2,3\n,,\n1,2,3\n", "row 3: the row is empty"),
        ('u,a,b,note\n1,2,3,"open\n1,2,3,x\n', "row 2 is not valid CSV"),
    ],
)
def test_a_bad_log_is_refused_with_its_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(content)


def test_a_missing_log_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.csv"):
        list(Log(tmp_path / "absent.csv", MOTOR))


def test_with_no_inputs_a_row_of_empty_cells_is_a_lost_sample(read):
    values = read("a,b\n1,2\n,\n3,4\n,\n\n", NO_INPUTS)
    np.testing.assert_array_equal(values, [[1, 2], [NAN, NAN], [3, 4], [NAN, NAN]])
    with pytest.raises(InputError, match="row 3: the row is empty"):
        read("a,b\n1,2\n\n3,4\n", NO_INPUTS)


def test_an_empty_row_of_a_lone_column_keeps_its_place_in_time(read):
    values = read('a\n1\n\n""\n\n2\n\n', ONE_COLUMN)
    np.testing.assert_array_equal(values.ravel(), [1, NAN, NAN, NAN, 2])


def test_a_long_log_keeps_its_order_and_can_be_cut_short(read):
    content = "u,a,b\n" + "".join(f"{k},0,0\n" for k in range(9000))
    np.testing.assert_array_equal(read(content)[:, 0], np.arange(9000))
    assert len(read(content, limit=5000)) == 5000


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr("swobs.designer.io.text.BLOCK_BYTES", 1 << 15)

    def peak(rows):
        path = tmp_path / "log.csv"
        path.write_text("u,a,b\n" + "1.5,2.5,3.5\n" * rows)
        tracemalloc.start()
        try:
            assert sum(map(len, Log(path, MOTOR))) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(40_000) < 1.2 * peak(10_000)
