from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import swobs
from support.designs import design_of, spec_of
from support.tools import require
from swobs.designer.model.samples import Samples

ROWS = 600
GAPS = [(start, index % 2) for index, start in enumerate(range(110, 560, 50))]


@pytest.fixture
def heater():
    """Write a log of heater steps with 25 s gaps, from SciPy's simulation. Return u, y and lost."""
    plant, random = spec_of("heater_board").plant, np.random.default_rng(0)
    u = np.repeat([[80, 0], [20, 90], [100, 30], [0, 100], [70, 0], [10, 80]], 100, axis=0)
    system = (plant.A, plant.B, plant.C, np.zeros((2, 2)))
    y = lsim(system, 0.8 * u + 5, np.arange(ROWS), interp=False)[1]  # a model that is not exact
    y += plant.y_offset + random.normal(0, 0.1, y.shape)
    lost = np.zeros(y.shape, bool)
    for start, channel in GAPS:
        lost[start : start + 25, channel] = True
    cells = np.column_stack([np.arange(ROWS), u, np.where(lost, "", y.astype(str))])
    titles = ", ".join(["Time (sec)", *plant.inputs, *plant.outputs])
    np.savetxt("log.csv", cells, "%s", ",", header=titles, comments="")
    return u, y, lost


def kalman_outputs(plant, noise, u, y):
    """Return the outputs as a time-varying Kalman filter on (x, d) estimates them."""
    A = np.block([[plant.A, plant.Bd], [np.zeros((2, 4)), np.eye(2)]])
    B, C = np.pad(plant.B, ((0, 2), (0, 0))), np.pad(plant.C, ((0, 0), (0, 2)))
    Q = np.diag(noise.state * 4 + noise.disturbance_step * 2) ** 2
    z, P, outputs = np.zeros(6), Q, []
    for now, measured in zip(u, y - plant.y_offset, strict=True):
        for i in np.flatnonzero(np.isfinite(measured)):
            gain = P @ C[i] / (C[i] @ P @ C[i] + noise.sensor[0] ** 2)
            z, P = z + gain * (measured[i] - C[i] @ z), P - np.outer(gain, C[i] @ P)
        outputs.append(C @ z)
        z, P = A @ z + B @ now, A @ P @ A.T + Q
    return outputs + plant.y_offset


def test_gaps_in_a_log_are_filled_as_well_as_a_kalman_filter_fills_them(heater):
    u, y, lost = heater
    design = design_of("heater_board")
    swobs.write_estimates(design, "out.csv", log="log.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    filled = np.column_stack([table["sensor1_rise"], table["sensor2_rise"]]) + design.plant.y_offset
    best = kalman_outputs(design.plant, design.spec.noise, u, np.where(lost, np.nan, y))
    assert np.linalg.norm((filled - y)[lost]) < 1.1 * np.linalg.norm((best - y)[lost])


def test_each_row_holds_that_samples_estimate_losses_and_status(heater):
    u, y, lost = heater
    design = design_of("heater_board")
    summary = swobs.write_estimates(design, "out.csv", log="log.csv")
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 1:]
    textbook = design.textbook(Samples(u.astype(float), np.where(lost, np.nan, y)))
    np.testing.assert_allclose(table[:, :6], np.hstack([textbook["x"], textbook["d"]]), atol=0.01)
    np.testing.assert_array_equal(table[:, 6], lost @ [1, 2])
    # The spec certifies bursts of 3, so the other 22 samples of each gap are flagged.
    assert table[109:136, 7].tolist() == [0] * 4 + [1] * 22 + [0]
    assert summary == swobs.RunSummary(ROWS, 25 * len(GAPS), 22 * len(GAPS), not_finite=0)
    assert "not as white" in summary.notes[0]  # the heaters are a fifth weaker than the model's


@pytest.mark.usefixtures("heater")
def test_the_same_log_runs_bit_exact_on_the_emulated_board():
    require("arm-none-eabi-gcc", "qemu-system-arm")
    run = swobs.verify_on_board(design_of("heater_board"), "netduinoplus2", log="log.csv")
    assert (run.board, run.steps, run.mismatches) == ("netduinoplus2", ROWS, 0)


@pytest.mark.usefixtures("heater")
def test_the_log_is_never_the_output():
    log = Path("log.csv").read_bytes()
    with pytest.raises(swobs.InputError, match="would overwrite the input"):
        swobs.write_estimates(design_of("heater_board"), "log.csv", log="log.csv")
    assert Path("log.csv").read_bytes() == log


@pytest.mark.parametrize("arguments", [{"steps": 0}, {"seed": -1}])
def test_a_count_out_of_range_is_refused(arguments):
    with pytest.raises(swobs.InputError, match="must be at least"):
        swobs.write_estimates(design_of("heater_board"), "out.csv", **arguments)


@pytest.mark.parametrize("name", ["out.XLSX", "other.toml"])
def test_csv_is_not_written_under_the_name_of_another_format(name):
    with pytest.raises(swobs.InputError, match=r"would hold CSV.*End it in \.csv"):
        swobs.write_estimates(design_of("heater_board"), name)
    assert not Path(name).exists()


@pytest.mark.parametrize(
    "write",
    [
        swobs.write_estimates,
        swobs.write_report,
        lambda design, path: swobs.verify_on_board(design, "native", junit=path),
    ],
)
def test_the_spec_of_a_design_is_never_the_output(write):
    text = 'name = "a"\nplant = {time = "discrete", dt = 1, A = 0.5, C = 1}'
    Path("spec").write_text(text)
    with pytest.raises(swobs.InputError, match="would overwrite the input"):
        write(swobs.load_design("spec"), "spec")
    assert Path("spec").read_text() == text


def test_a_log_in_the_place_of_the_spec_is_called_that():
    with pytest.raises(swobs.InputError, match=r"taken for a log.*--data"):
        swobs.load_design("log.xlsx")


def test_missing_titles_are_all_named_beside_those_that_are_there():
    Path("log.csv").write_text("u1,left,right\n0,0,0\n")
    with pytest.raises(swobs.InputError, match=r'"y1" or "y2".*has "u1", "left", "right"'):
        swobs.write_estimates(design_of("cart_pendulum"), "out.csv", log="log.csv")


@pytest.mark.parametrize(
    "call",
    [
        lambda design: swobs.build_firmware(design, "native", "firmware"),
        lambda design: swobs.verify_on_board(design, "native", junit="junit.xml"),
    ],
)
def test_a_false_certificate_reaches_no_board(call):
    with pytest.raises(swobs.CheckError):
        call(design_of("heater_board").model_copy(update={"decay": 0.1}))
    assert not list(Path().iterdir())
