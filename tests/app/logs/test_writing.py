import csv

import numpy as np
import pytest

from swobs import InputError
from swobs._logs.writing import write_table


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_number_comes_back_with_the_same_bits(tmp_path, dtype):
    values = np.frombuffer(np.random.default_rng(0).bytes(40_000), dtype)
    edges = [0.0, -0.0, np.inf, np.finfo(dtype).max, np.finfo(dtype).smallest_subnormal]
    edges.append(np.uint32(0x15AE43FD).view(np.float32))  # its shortest digits round twice
    values = np.concatenate([values[~np.isnan(values)], np.array(edges, dtype)])
    write_table(
        tmp_path / "out.csv",
        [{"x": values[:100]}, {"x": values[100:-1]}, {"x": values[-1:]}, {"x": values[:0]}],
    )
    assert np.loadtxt(tmp_path / "out.csv", skiprows=1).astype(dtype).tobytes() == values.tobytes()


def test_words_are_written_as_integers(tmp_path):
    write_table(tmp_path / "out.csv", [{"lost": np.array([0, 2**32 - 1], np.uint32)}])
    assert (tmp_path / "out.csv").read_text() == "lost\n0\n4294967295\n"


def test_titles_stay_text_and_stay_apart(tmp_path):
    plain = ["Drehzahl ω", 'a,"b"', "two\nlines", "'quoted'", "a-b", "%s"]
    formulas = ["=1+1", "'=1+1", "+x", "-x", "@x", "\t=x"]
    write_table(tmp_path / "out.csv", [dict.fromkeys(plain + formulas, np.zeros(1))])
    assert rows_of(tmp_path / "out.csv")[0] == plain + [f"'{title}" for title in formulas]


def test_a_failure_midway_leaves_the_earlier_file(tmp_path):
    def batches():
        yield {"x": np.zeros(10_000)}
        raise InputError("a bad row")

    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(InputError, match="a bad row"):
        write_table(path, batches())
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]
