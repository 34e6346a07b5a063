import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array, eye_array

from support.model_files import append_v5_object, save_v73
from swobs.designer.errors import InputError
from swobs.designer.io import model_files as readers
from swobs.designer.io.matlab import matlab_variables
from swobs.designer.io.spec_file import read_spec

A, B, C = [[0.5, 0.25], [0, 0.75]], [[1, 2, 3], [4, 5, 6]], [[1, 0]]
MODEL = {"A": np.array(A), "B": np.array(B, "i2"), "C": np.array(C, "f4")}
DISCRETE = 'time = "discrete"\ndt = 0.1'
WRITERS = {
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v6.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
    "m.npz": lambda path, variables: np.savez(path, **variables),
    "m.json": lambda path, variables: path.write_text(
        json.dumps(variables, default=np.ndarray.tolist)
    ),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Write a model beside a spec, and return the [plant]. MATLAB files are read in process."""
    monkeypatch.setattr(readers, "_read_matlab", matlab_variables)

    def plant_of(name, variables, keys=DISCRETE):
        if variables is not None:
            WRITERS[name](tmp_path / name, variables)
        return spec_beside(tmp_path / name, keys).plant

    return plant_of


def spec_beside(model, keys=DISCRETE):
    path = model.with_name("spec.toml")
    path.write_text(f'name = "p"\n[plant]\nfile = "{model.name}"\n{keys}')
    return read_spec(path)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_every_format_gives_the_matrices_as_they_were(read, name, case):
    variables = {case(key): value for key, value in MODEL.items()}
    plant = read(name, variables | {"D": 0, "log": np.ones((5000, 1))})
    assert (plant.A, plant.B, plant.C, plant.D, plant.file) == (A, B, C, [[0, 0, 0]], None)


@pytest.mark.parametrize("name", ["v4.mat", "v7.mat", "v73.mat"])
def test_sparse_matrices(read, name):
    sparse = {key: csc_array(value.astype(float)) for key, value in MODEL.items()}
    plant = read(name, sparse | {"D": csc_array((1, 3))})
    assert (plant.A, plant.B, plant.C, plant.D) == (A, B, C, [[0, 0, 0]])


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat", "m.json"])
def test_a_struct_with_its_sample_time(read, name):
    model = MODEL | {"Ts": 0.25, "D": np.zeros((0, 0)), "E": np.eye(2)}
    plant = read(name, {"sys": model, "b": 7.0, "gains": {"K": 1.0}}, 'time = "discrete"')
    assert (plant.A, plant.B, plant.D, plant.E, plant.dt) == (A, B, None, None, 0.25)


@pytest.mark.parametrize("name", ["m.npz", "m.json"])
def test_flat_arrays_names_and_offsets(read, name):
    model = {"A": A, "B": [1, 2], "C": [1, 0], "y_offset": [3], "states": ["p", "v"]}
    plant = read(name, model | {"time": "continuous", "dt": 0.5}, "dt = 0.1")
    assert (plant.B, plant.C, plant.states, plant.y_offset) == ([[1], [2]], C, ["p", "v"], [3])
    assert (plant.time, plant.dt) == ("continuous", 0.1)


def test_the_specs_keys_fill_in_and_override(read):
    model = {"A": MODEL["A"], "B": 1j, "h": 0.01}
    plant = read("v7.mat", model, f"{DISCRETE}\nB = [7, 8]\nC = [0, 1]\nH = []")
    assert (plant.A, plant.B, plant.C, plant.H) == (A, [[7], [8]], [[0, 1]], None)


def test_modes_may_bring_what_the_file_lacks(read):
    assert read("m.npz", {"C": C}, f"{DISCRETE}\n[[mode]]\nA = {A}").C == C


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        (MODEL | {"A": MODEL["A"] + 1j}, "A in .* is complex"),
        (MODEL | {"A": np.array([[1, np.inf], [0, 1]])}, r"A \(row 1, column 2\) is inf.*\.mat"),
        (MODEL | {"A": eye_array(100_000)}, "too many states: 100000"),
        (MODEL | {"A": np.eye(33)}, "too many states: 33"),
        (MODEL | {"B": np.ones((2, 9000))}, r"B in .* is too large \(2 x 9000\)"),
        (MODEL | {"A": np.ones((2, 2, 2))}, "3 dimensions"),
        (MODEL | {"B": MODEL["B"].T}, r"plant.B is 3 x 2.*transposed.*read from .*\.mat"),
        (MODEL | {"b": 0.1}, "both B and b"),
        (MODEL | {"Ad": MODEL["A"], "Bd": MODEL["B"]}, "may be a sampled B"),
        ({"one": MODEL, "two": MODEL}, "several models: one.A, two.A"),
        ({"A": MODEL["A"], "K": 1.0}, "has no C. It holds A, K. Add plant.C"),
        (MODEL | {"Ts": np.nan}, "no sample time"),
    ],
)
def test_a_model_is_refused_with_its_true_cause(read, name, variables, complaint):
    with pytest.raises(InputError, match=f"line 3: .*{complaint}"):
        read(name, variables)


@pytest.mark.parametrize(
    ("times", "keys", "complaint"),
    [
        ({"Ts": 0.2}, DISCRETE, "line 5: plant.dt is 0.1, but .* has Ts = 0.2"),
        ({"Ts": 0}, DISCRETE, 'line 4: plant.time is "discrete", but .* has Ts = 0'),
        ({"dt": 0.1}, 'time = "continuous"', "sampled already"),
        ({"Ts": -1}, 'time = "continuous"\ndt = 1', "sampled already"),
        ({"Ts": -1}, 'time = "discrete"', "plant.dt is missing"),
        ({"Ts": 0.1}, "", "plant.time is missing"),
        ({"Ts": 0.1}, "time = []", "plant.time must be"),
        ({"Ts": 10**400}, DISCRETE, "no sample time"),
        ({"time": "continuous"}, DISCRETE, "give dx/dt"),
    ],
)
def test_a_sample_time_is_never_contradicted_or_guessed(read, times, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        read("m.json", MODEL | times, keys)


def test_a_sample_time_in_single_precision_agrees(read):
    assert read("m.npz", MODEL | {"Ts": np.float32(0.1)}).dt == 0.1


def test_an_object_is_refused_with_the_line_that_exports_it(read, tmp_path):
    savemat(tmp_path / "v6.mat", {"gain": 1.0})
    append_v5_object(tmp_path / "v6.mat", "motor", "ss")
    for name, variables in [("v6.mat", None), ("v73.mat", {"motor": "ss"})]:
        with pytest.raises(InputError, match=r"motor in .* ss object.*ssdata\(motor\); save"):
            read(name, variables)
    assert read("v73.mat", MODEL | {"motor": "ss"}).A == A


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(read, tmp_path):
    pickled = np.array([LeavesAMark(tmp_path / "mark")])
    with pytest.raises(InputError, match=r"A in .* is a pickled Python object"):
        read("m.npz", MODEL | {"A": pickled})
    assert read("m.npz", MODEL | {"extra": pickled}).A == A
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("m.npz", b"PK\x03\x04", "damaged, or not a NumPy archive"),
        ("m.json", b'{"A": [[1],\n', "not valid JSON.*line 2"),
        ("m.json", b'{"A": 1, "C": 1, "A": 2}', 'has "A" 2 times'),
        ("m.json", b'{"A": [[true]], "C": 1}', "must be a valid number"),
        ("m.json", b"[[1]]", "must hold matrices by name"),
        ("m.csv", b"1", "no kind that swobs reads"),
        ("m.mat", None, "No such file"),
    ],
)
def test_a_file_that_cannot_be_read(tmp_path, name, content, complaint):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        spec_beside(tmp_path / name)


def test_a_matlab_file_that_crashes_scipy_is_only_refused(tmp_path):
    path = tmp_path / "m.mat"
    savemat(path, MODEL)
    assert spec_beside(path).plant.B == B
    content = bytearray(path.read_bytes())
    content[176] = 0xEE  # the type of A's numbers, by which SciPy indexes a table unchecked
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"m\.mat is damaged"):
        spec_beside(path)
