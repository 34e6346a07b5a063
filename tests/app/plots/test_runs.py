"""What is drawn is what was run."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from support.designs import design_of
from swobs._api.boards import BoardRecorder
from swobs._plots.canvas import TextFitter, render_figure
from swobs._plots.recording import Recording
from swobs._plots.runs import event_lanes, run_overview
from swobs.codegen.lowering import lower
from swobs.codegen.records import output_dtype
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.hil.runner import Exchange

pytestmark = pytest.mark.filterwarnings("error")


def blank(design, steps):
    plant = design.plant
    samples = Samples(np.zeros((steps, len(plant.inputs))), np.zeros((steps, len(plant.outputs))))
    return samples, np.zeros(steps, output_dtype(lower(design)))


def axes_of(recording):
    figure = Figure()
    run_overview(recording, "title")(figure, TextFitter(needs_glyphs=False))
    return {axes.get_title(): axes for axes in figure.axes}


def shaded(axes):
    patches = [patch for patch in axes.patches if isinstance(patch, PathPatch)]
    corners = np.vstack(
        [patch.get_path().vertices.reshape(-1, 5, 2)[:, :2, 0] for patch in patches]
    )
    return sorted(corners.tolist())


def test_panels_show_the_estimate_the_truth_and_their_difference_with_the_losses_shaded():
    design = design_of("aircraft")
    samples, outputs = blank(design, 4)
    samples.y[1:3, 2], outputs["d"][:, 0] = np.nan, [5, 6, 7, 8]
    truth = {"x": np.zeros((4, 4)), "d": np.array([[1.0], [1], [2], [2]])}
    recording = Recording(design)
    recording.add(replace(samples, truth=truth), outputs)
    axes = axes_of(recording)
    estimate, true = axes["rudder_fault (disturbance)"].lines
    assert list(estimate.get_xdata()) == pytest.approx([0, 0.05, 0.1, 0.15])
    assert (list(estimate.get_ydata()), list(true.get_ydata())) == ([5, 6, 7, 8], [1, 1, 2, 2])
    assert list(axes["rudder_fault: error"].lines[0].get_ydata()) == [4, 5, 5, 6]
    assert shaded(axes["bank"]) == [pytest.approx([0.025, 0.125])]
    lanes = {lane.label: list(lane.shares) for lane in event_lanes(recording) if lane.shares.any()}
    assert lanes == {"yaw_gyro": [0, 1, 1, 0]}


def test_one_loss_and_one_spike_show_in_a_long_run():
    design = design_of("aircraft")
    samples, outputs = blank(design, 200_000)
    samples.y[123_456, 0], outputs["x"][77_777, 0] = np.nan, 9
    recording = Recording(design)
    recording.add(samples, outputs)
    bank = axes_of(recording)["bank"]
    ((start, end),) = shaded(bank)
    assert start < 123_456 * 0.05 < end < start + 10
    assert bank.collections[0].get_paths()[0].vertices[:, 1].max() == 9 < bank.get_ylim()[1]


def test_a_sensor_that_is_not_due_is_not_lost():
    design = design_of("multirate")  # due every 2 and every 3 samples
    samples, outputs = blank(design, 12)
    samples.y[np.arange(12)[:, None] % [2, 3] != 0] = np.nan
    samples.y[9, 1] = np.nan
    recording = Recording(design)
    for rows in (slice(5), slice(5, 12)):
        recording.add(samples.part(rows), outputs[rows])
    assert np.argwhere(recording.signals["lost"].high).tolist() == [[9, 1]]
    assert recording.signals["idle"].total.tolist() == [6, 8]


@pytest.mark.parametrize("values", [[0], [3, 3], [np.nan] * 2, [-np.inf, 1, 3e38, np.inf, np.nan]])
def test_values_that_no_axis_can_hold_are_drawn_without_complaint(values):
    design = design_of("interval")
    samples, outputs = blank(design, len(values))
    outputs["x_high"] = outputs["x_low"] = np.array(values)[:, None]
    recording = Recording(design)
    recording.add(samples, outputs)
    assert b"nan" not in render_figure(run_overview(recording, "title"), "svg")


def test_a_board_is_drawn_by_its_own_replies_up_to_where_it_stopped():
    design = design_of("aircraft")
    samples, recorder = concatenate_samples(design.simulate(600)), BoardRecorder(design)
    _, replies = blank(design, 450)
    replies["x"][:, 0] = np.arange(450)
    for k, reply in enumerate(replies):
        if k % 100 == 0:
            recorder.expect(samples.part(slice(k, k + 100)))
        recorder.add(Exchange(k, None, reply, None, "differs" if k == 321 else None, None, None))
    recording = recorder.recording()
    assert np.array_equal(recording.signals["low"].low[:, 0], np.arange(450))
    assert np.array_equal(recording.signals["true"].low[:, :4], samples.truth["x"][:450])
    lane = event_lanes(recording)[-1]
    assert (lane.label, np.flatnonzero(lane.shares).tolist()) == ("MISMATCH", [321])
