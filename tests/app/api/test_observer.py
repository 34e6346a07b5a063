import csv
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import swobs
from support.c import run_records
from support.designs import design_of
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype

EXAMPLES = ["dc_motor", "multirate", "switched", "interval", "descriptor", "lipschitz"]


def troubled(design):
    """Return a simulation with an outage and a bad input."""
    data = swobs.simulate_plant(design, steps=40, seed=3)
    data.y[10:17], data.u[20] = np.nan, np.inf
    return data


@pytest.mark.parametrize("example", EXAMPLES)
def test_arrays_and_steps_give_the_bits_of_the_c(example, tmp_path):
    design = design_of(example)
    data, program, observer = troubled(design), lower(design), swobs.Observer(design)
    estimates = swobs.run_observer(design, data.u, data.y, mode=data.mode)
    calls = np.zeros(len(data.t), input_dtype(program))
    calls["u"], calls["y"] = data.u, data.y
    calls["lost"] = [sum(2**i for i in np.flatnonzero(np.isnan(y))) for y in data.y]
    further = {"mode", "phi"} & set(calls.dtype.names)
    if "mode" in further:
        calls["mode"] = data.mode
    if "phi" in further:
        calls["phi"][1:] = [design.phi(x.astype(float), data.u[0], 0) for x in estimates.x[:-1]]
    expected = run_records(program, calls, tmp_path)
    members = {"x", "d", "x_low", "x_high"} & set(expected.dtype.names)
    for name in [*members, "status"]:
        assert getattr(estimates, name).tobytes() == expected[name].tobytes()
    for k, call in enumerate(calls):
        status = observer.step(data.u[k], data.y[k], **{name: call[name] for name in further})
        assert status == expected["status"][k]
        for name in members:
            assert getattr(observer, name).tobytes() == expected[name][k].tobytes()
    for title in set(estimates) - {"lost", "status"}:
        assert observer[title] == estimates[title][-1]


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_simulation_run_on_arrays_is_the_file_of_swobs_run(example):
    design = design_of(example)
    data = swobs.simulate_plant(design, steps=30, seed=5)
    estimates = dict(swobs.run_observer(design, data.u, data.y, mode=data.mode))
    swobs.write_estimates(design, "out.csv", steps=30, seed=5)
    titles, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert titles == list(estimates)
    for values, cells in zip(estimates.values(), zip(*rows, strict=True), strict=True):
        np.testing.assert_array_equal(values, np.array(cells, float).astype(values.dtype))


def test_a_simulation_obeys_the_plant():
    design = design_of("dc_motor")
    data, plant = swobs.simulate_plant(design, steps=400), design.plant
    w = data.x[1:] - data.x[:-1] @ plant.A.T - data.u[:-1] @ plant.B.T - data.d[:-1] @ plant.Bd.T
    np.testing.assert_allclose(w.std(axis=0), design.spec.noise.state, rtol=0.2)
    assert (data.t[3], data.mode) == (0.003, None)


def test_a_number_of_steps_is_an_integer():
    with pytest.raises(swobs.InputError, match=r"steps is 1000\.0, but must be an integer"):
        swobs.simulate_plant(design_of("dc_motor"), steps=1e3)


def test_batches_join_and_x0_starts_both_kinds_of_run(monkeypatch):
    monkeypatch.setattr("swobs._api.observer._BATCH_SAMPLES", 7)
    design, x0 = design_of("dc_motor"), [1, 2, 3]
    data, observer = troubled(design), swobs.Observer(design)
    data.y[0] = np.nan
    estimates = swobs.run_observer(design, data.u, data.y, x0=x0)
    assert estimates.x[0].tolist() == x0
    observer.step(1, [2, 3])
    observer.init(x0)
    for u, y, x in zip(data.u, data.y, estimates.x, strict=True):
        observer.correct(None, y)
        observer.predict(u)
        assert observer.x.tobytes() == x.tobytes()


def test_lost_bits_mean_what_they_mean_in_the_c():
    marked, unmarked, left_out = (swobs.Observer(design_of("dc_motor")) for _ in range(3))
    assert marked.step(0, [99, 1], 0b01) == left_out.step(0, [np.nan, 1]) == 0
    assert unmarked.step(0, [np.nan, 1], 0) == 2
    assert marked.x.any()
    assert marked.x.tolist() == unmarked.x.tolist() == left_out.x.tolist()


@pytest.mark.parametrize(
    "y",
    [
        [[1, None], [3, 4]],
        np.ma.masked_equal([[1, -1], [3, 4]], -1),
        pl.DataFrame({"y2": [None, 4.0], "note": ["a", "b"], "y1": [1.0, 3.0]}),
    ],
)
def test_other_ways_to_mark_a_loss(y):
    design = design_of("dc_motor")
    estimates = swobs.run_observer(design, [0, 1], y)
    assert estimates.lost.tolist() == [2, 0]
    assert (estimates.x == swobs.run_observer(design, [[0], [1]], [[1, np.nan], [3, 4]]).x).all()


@pytest.mark.parametrize(
    ("example", "changes", "complaint"),
    [
        ("dc_motor", {"y": np.ones((2, 5))}, "y1, y2. It looks transposed"),
        ("dc_motor", {"y": np.ones(5)}, r"y has the shape \(5,\)"),
        ("dc_motor", {"y": np.ones((0, 2))}, "no samples"),
        ("dc_motor", {"y": [[1, 2], [3]]}, "rows of different lengths"),
        ("dc_motor", {"y": "log.csv"}, "real numbers, but holds 'log.csv'"),
        ("dc_motor", {"u": np.ones(5) * 1j}, "real numbers, but holds 1j"),
        ("dc_motor", {"u": np.ones(4)}, "u has 4 samples, but y has 5"),
        ("dc_motor", {"u": None}, "u is missing"),
        ("dc_motor", {"x0": [1, 2]}, "x0 has the shape"),
        ("dc_motor", {"design": "motor.json"}, "must be a Design, but is a str"),
        ("switched", {}, "needs the mode"),
        ("switched", {"mode": [1, 1, 0, 1, 1]}, r"mode\[2\] is 0, but the modes count from 1 to 2"),
        ("switched", {"mode": [1, 2]}, "mode has 2 samples"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(example, changes, complaint):
    arguments = {"design": design_of(example), "u": np.ones(5), "y": np.ones((5, 2))}
    with pytest.raises(swobs.InputError, match=complaint):
        swobs.run_observer(**arguments | changes)


@pytest.mark.parametrize(
    ("example", "changes", "complaint"),
    [
        ("dc_motor", {"u": None}, "u is missing"),
        ("dc_motor", {"y": [1, 2, 3]}, "one entry for each of: y1, y2"),
        ("dc_motor", {"lost": [True, False]}, "32-bit integer: bit i"),
        ("dc_motor", {"lost": -1}, "32-bit integer"),
        ("dc_motor", {"mode": 1}, "takes no mode"),
        ("switched", {}, "needs mode"),
        ("lipschitz", {"u": None, "y": 1}, "needs phi"),
        ("lipschitz", {"u": None, "y": 1, "phi": 0}, "phi has the shape"),
    ],
)
def test_a_refused_step_leaves_the_observer_as_it_was(example, changes, complaint):
    observer = swobs.Observer(design_of(example))
    with pytest.raises(swobs.InputError, match=complaint):
        observer.step(**{"u": 1, "y": [1, 2]} | changes)
    assert not observer.x.any()


def test_a_result_that_the_method_lacks_is_named():
    estimates = swobs.run_observer(design_of("interval"), [0], [[0, 0]])
    with pytest.raises(AttributeError, match="no x, only x_low and x_high"):
        _ = estimates.x
    with pytest.raises(KeyError, match='mean "x1_low"'):
        estimates["x1_lo"]
