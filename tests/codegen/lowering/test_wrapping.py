import math

import numpy as np
import pytest

import swobs
from support.designs import design_of
from support.edits import edited
from support.starts import on_the_c, rms
from swobs.codegen.lowering import lower
from swobs.codegen.verification.drift import measure_drift, plant_samples
from swobs.designer.errors import CheckError
from swobs.designer.model.samples import Samples

TURN = 2 * math.pi


def spinning(speed, steps, turns=0):
    """Return the spindle held at a speed, with its encoder from 0 to a turn, and the angle."""
    random = np.random.default_rng(0)
    angle = 1 + speed * 1e-4 * np.arange(steps)
    y = (angle + 4.4e-4 * random.normal(size=steps)) % TURN + turns * TURN
    y[random.random(steps) < 0.02] = np.nan
    return Samples(np.full((steps, 1), speed / 250), y[:, None]), angle


def errors(design, speed, steps=100_000, turns=0, settled=5000):
    samples, angle = spinning(speed, steps, turns)
    (found,) = on_the_c(design, [samples])
    turned = np.angle(np.exp(1j * (found["x"][:, 0] - angle)))
    return np.column_stack([turned, found["x"][:, 1] - speed])[settled:], found


@pytest.mark.parametrize("speed", [3000, -3000])
def test_a_spindle_is_as_accurate_at_speed_as_at_rest(speed):
    design = design_of("spindle")
    error, found = errors(design, speed)
    assert (rms(error) < 1.02 * rms(errors(design, 0)[0])).all()
    assert np.abs(found["x"][:, 0]).max() < math.pi + 1e-5
    assert not (found["status"] & 2).any()


def test_a_measurement_may_be_many_turns_out():
    design = design_of("spindle")
    far, near = (rms(errors(design, 100, 10_000, turns)[0]) for turns in (-40, 0))
    assert (far < 1.02 * near).all()


def test_with_only_the_output_wrapping_the_estimate_counts_turns():
    design = design_of("spindle", plant={"wrap": {"encoder": TURN}})
    samples, angle = spinning(100, 10_000)
    assert on_the_c(design, [samples])[0]["x"][-1, 0] == pytest.approx(angle[-1], abs=2e-3)


def test_the_note_tells_how_fast_a_cold_start_may_be_and_start_goes_beyond():
    design = design_of("spindle")
    (note,) = (note for note in design.notes if "half a period" in note)
    limit = float(note.split("more than ")[1].split()[0].replace(",", ""))

    def slips(design, speed):
        _, found = errors(design, speed, 3000)
        angle = spinning(speed, 3000)[1]
        return np.abs(np.unwrap(found["x"][:, 0] - angle)[-1]) > 1

    assert (slips(design, 0.9 * limit), slips(design, 1.2 * limit)) == (False, True)
    assert not slips(design_of("spindle", start={"sigma": {"speed": 1e4}}), 4 * limit)


def test_a_simulation_wraps_and_the_chain_follows(tmp_path):
    design = design_of("spindle")
    run = swobs.simulate_plant(design, steps=3000)
    assert max(np.nanmax(np.abs(run.y)), np.abs(run.x[:, 0]).max()) <= math.pi
    assert (np.diff(run.x[:, 0]) < -6).sum() > 10
    rows = (f"{u},{y}" for u, y in zip(run.u[:, 0], run.y[:, 0], strict=True))
    (tmp_path / "log.csv").write_text("\n".join(["current,encoder", *rows]))
    summary = swobs.write_estimates(design, tmp_path / "out.csv", log=tmp_path / "log.csv")
    assert summary.misfit["encoder"] == pytest.approx(1, abs=0.1)
    assert not summary.notes
    samples = plant_samples(design, 3000, 0)
    turning = Samples(samples.u, spinning(2000, 3000)[0].y)
    assert measure_drift(design, lower(design), turning) < 1e-3


def test_check_refuses_a_basis_that_mixes_a_wrapping_state():
    design = edited(design_of("spindle"), basis=np.array([[1.0, 0], [1e-30, 1]]))
    with pytest.raises(CheckError):
        design.check()


def test_verify_reaches_the_tables_of_a_spindle_with_a_start_up_and_sigmas():
    found = swobs.verify_code(
        design_of("spindle", start={}, observer={"sigma": True}), steps=10_000
    )
    assert found.mismatches == 0
    assert found.entries_reached > 0.9 * found.table_entries
