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
