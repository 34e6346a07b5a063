import subprocess
import sys
import tomllib

import control
import numpy as np
import pytest
from scipy import signal
from scipy.sparse import csr_array

import swobs
from support.designs import design_of, example_path

A, B, C = [[0.5, 1], [0, 0.25]], [[1, 2, 3], [4, 5, 6]], [[1, 0]]
D = [[7, 0, 0]]
NAMES = {"states": ["p", "v"], "inputs": ["force", "wind", "slope"], "outputs": ["encoder"]}


def as_arrays(value):
    if isinstance(value, dict):
        return {key: as_arrays(each) for key, each in value.items()}
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        return tuple(map(as_arrays, value))
    return np.array(value)[()]


@pytest.mark.parametrize("example", swobs.list_examples())
def test_arrays_give_the_spec_that_the_file_gives(example):
    keys = tomllib.loads(example_path(example).read_text())
    assert swobs.make_spec(**as_arrays(keys)) == swobs.read_spec(example_path(example))


def test_sparse_arrays_and_none():
    plant = {"time": "discrete", "dt": 1, "A": csr_array(A), "B": None, "C": np.array([1, 0])}
    plant = swobs.make_spec("p", plant=plant).plant
    assert (plant.A, plant.B, plant.C) == (A, None, C)


def test_a_python_control_system_brings_its_names_and_sample_time():
    system = control.ss(A, B, C, D, 0.1, **NAMES)
    plant = swobs.make_spec("p", system, disturbances=["slope", 1]).plant
    assert plant.model_dump(exclude_none=True) == {
        "A": A,
        "B": [[1], [4]],
        "Bd": [[3, 2], [6, 5]],
        "C": C,
        "D": [[7]],
        "time": "discrete",
        "dt": 0.1,
        **NAMES | {"inputs": ["force"], "disturbances": ["slope", "wind"]},
    }


def test_a_disturbance_that_feeds_through_is_kept():
    plant = swobs.make_spec("p", control.ss(A, B, C, D, 1), disturbances=[0]).plant
    assert (plant.D, plant.Dd) == ([[0, 0]], [[7]])


@pytest.mark.parametrize(
    ("system", "given", "timing"),
    [
        (control.ss(A, B, C, D), {"dt": 2}, ("continuous", 2)),
        (control.ss(A, B, C, D, True), {"dt": 2}, ("discrete", 2)),
        (control.ss(A, B, C, D, None), {"dt": 2, "time": "discrete"}, ("discrete", 2)),
        (signal.StateSpace(A, B, C, D), {"dt": 2}, ("continuous", 2)),
        (signal.StateSpace(A, B, C, D, dt=0.5), {}, ("discrete", 0.5)),
    ],
)
def test_each_librarys_dt_is_read_as_it_means_it(system, given, timing):
    plant = swobs.make_spec("p", system, plant=given).plant
    assert (plant.time, plant.dt, plant.B) == (*timing, B)


def test_a_list_of_systems_gives_the_modes():
    systems = [control.ss(gain * np.array(A), B, C, D, 1) for gain in (1, 2)]
    spec = swobs.make_spec("p", systems, disturbances=[2], plant={"C": [0, 1]})
    assert [(mode.A[0][0], mode.Bd, mode.C) for mode in spec.mode] == [
        (0.5, [[3], [6]], None),
        (1.0, [[3], [6]], None),
    ]


@pytest.mark.parametrize(
    ("system", "arguments", "complaint"),
    [
        (control.tf(1, [1, 1]), {}, "is a TransferFunction. Convert it"),
        (control.ss(A, B, C, D), {}, "^plant.dt is missing"),
        (control.ss(A, B, C, D, True), {}, "^plant.dt is missing"),
        (control.ss(A, B, C, D, None), {"plant": {"dt": 1}}, "plant.time is missing"),
        (control.ss(A, B, C, D, 0.1), {"plant": {"dt": 0.2}}, "the system has dt = 0.1"),
        (control.ss(A, B, C, D), {"plant": {"time": "discrete"}}, "give dx/dt"),
        ([control.ss(A, B, C, D, dt) for dt in (1, 2)], {}, "the system has dt = 2"),
        ([control.ss(A, B, C, D, 1, **names) for names in ({}, NAMES)], {}, "differently"),
        (control.ss(A, B, C, D, 1, **NAMES), {"disturbances": ["wnid"]}, 'mean "wind"'),
        (control.ss(A, B, C, D, 1), {"disturbances": [3]}, "Count its 3 from 0"),
        (control.ss(A, B, C, D, 1), {"disturbances": [1, "u[1]"]}, "twice"),
        (control.ss(A, B, C, D, 1), {"loss": {"rat": 0.1}}, 'mean "rate"'),
        (control.ss(A, B, C, D, 1), {"plant": A}, "plant must be a dict"),
        (None, {"disturbances": [0]}, "there is none"),
        (None, {"plant": {"A": np.eye(2) * 1j}}, "must be a valid number"),
    ],
)
def test_a_mistake_is_named(system, arguments, complaint):
    with pytest.raises(swobs.InputError, match=complaint):
        swobs.make_spec("p", system, **arguments)


def test_neither_python_control_nor_h5py_is_imported():
    script = (
        "import sys, swobs; swobs.make_spec; sys.exit(len({'control', 'h5py'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_design_prints_its_guarantee_and_names_stay_text():
    design = design_of("dc_motor")
    plant = design.spec.plant.model_copy(update={"states": ["<script>", "a&b", "\x1b[2J"]})
    design = type(design)(
        **dict(design.model_dump(), spec=design.spec.model_copy(update={"plant": plant}))
    )
    text, page = str(design), design._repr_html_()
    assert text == repr(design)
    assert text.startswith("dc_motor: method do, certified in float32\n")
    assert all(sentence in " ".join(text.split()) for sentence in design.guarantee())
    assert "<script>, a&b, \\x1b[2J" in text
    assert "&lt;script&gt;, a&amp;b" in page
    assert "<script" not in page
