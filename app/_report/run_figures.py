"""The run in a report: its plots, in pieces that fit a printed page, and its statistics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swobs._plots.canvas import Drawing
from swobs._plots.innovations import innovation_grid
from swobs._plots.recording import Recording
from swobs._plots.runs import Panel, panel_grid, split_evenly
from swobs._report.evidence import RecordedRun
from swobs._report.tables import TextTable, format_number, format_share
from swobs.designer.arrays import Array
from swobs.designer.validation.arrivals import SensorTally
from swobs.designer.validation.diagnosis import format_misfit
from swobs.designer.validation.monitor import ModelFit

_MAX_PANELS = 6


@dataclass(frozen=True)
class CaptionedPlot:
    """A drawing, and what it shows."""

    drawing: Drawing
    caption: str


def run_plots(run: RecordedRun) -> Iterator[CaptionedPlot]:
    """Yield the estimates, then their errors if the truth is known, and then the close-up."""
    whole, close_up = run.whole, run.close_up
    parts = split_evenly(len(whole.names), _MAX_PANELS)
    what = "The boxes" if whole.has_boxes else "The estimates"
    captions = {False: f"{what} and the true values" if whole.has_truth else what}
    if whole.has_truth:
        captions[True] = f"{what} minus the true values"
    elif whole.has_sigma:
        captions[True] = "The observer's sigmas"

    def numbered(caption: str, part: list[int]) -> str:
        place = f" ({parts.index(part) + 1} of {len(parts)})" if len(parts) > 1 else ""
        return f"{caption}{place}."

    for as_error, caption in captions.items():
        for part in parts:
            column = [Panel(index, as_error) for index in part]
            yield CaptionedPlot(panel_grid(whole, [column]), numbered(caption, part))
    if close_up:
        where = "around the heaviest losses" if whole.count("lost") else "at the start"
        for part in parts:
            columns = [[Panel(index, as_error) for index in part] for as_error in captions]
            caption = f"A close-up of {close_up.steps} samples {where}"
            yield CaptionedPlot(panel_grid(close_up, columns), numbered(caption, part))


def innovation_plots(run: RecordedRun) -> Iterator[CaptionedPlot]:
    """Yield the innovations of each output that has a misfit."""
    names = list(run.fit.outputs)
    for part in split_evenly(len(names), _MAX_PANELS) if names else ():
        drawing = innovation_grid(run.whole, run.fit, [names[i] for i in part])
        yield CaptionedPlot(drawing, "The innovations, and their autocorrelation.")


def misfit_table(fit: ModelFit) -> TextTable:
    """Return each output's misfit, and the verdicts on its size and its autocorrelation."""
    rows = [
        (
            name,
            format_misfit(own.misfit),
            f"{own.count:,}",
            ("too large" if own.misfit > 1 else "too small") if own.is_far_off else "plausible",
            f"far off at lag {own.correlated_lag}" if own.correlated_lag else "plausible",
        )
        for name, own in fit.outputs.items()
    ]
    return TextTable("Output", ["misfit", "values examined", "size", "autocorrelation"], rows)


def estimate_table(recording: Recording) -> TextTable:
    """Return figures per estimate, over every sample from the first on."""
    signals, steps = recording.signals, recording.steps

    def extremes(low: str, high: str) -> list[Array]:
        return [np.fmin.reduce(signals[low].low), np.fmax.reduce(signals[high].high)]

    columns = dict(zip(("least", "greatest"), extremes("low", "high"), strict=True))
    if recording.has_boxes:
        columns["mean width"] = signals["width"].total / steps
        columns["greatest width"] = extremes("width", "width")[1]
    elif recording.has_truth:
        columns["RMS error"] = np.sqrt(signals["square"].total / steps)
        columns["largest error"] = np.abs(extremes("low_error", "high_error")).max(axis=0)
        if recording.has_sigma:
            columns["RMS error / sigma"] = np.sqrt(signals["relative_square"].total / steps)
    cells = {
        title: [format_number(value, 3) for value in values] for title, values in columns.items()
    }
    if "escaped" in signals:
        cells["truth outside"] = [
            format_share(int(count), steps) for count in signals["escaped"].total
        ]
    rows = list(zip(recording.names, *cells.values(), strict=True))
    return TextTable("Box" if recording.has_boxes else "Estimate", list(cells), rows)


def loss_table(run: RecordedRun) -> TextTable:
    """Return how often each channel was lost or, if there are sensors, what became of each's."""
    recording = run.whole
    if run.sensors:
        columns = ["arrived", "lost", "rejected", "longest gap (s)"]
        return TextTable("Sensor", columns, [_sensor_row(each, recording) for each in run.sensors])
    counts = zip(recording.design.plant.outputs, recording.signals["lost"].total, strict=True)
    rows = [(name, format_share(int(count), recording.steps)) for name, count in counts]
    return TextTable("Channel", ["samples lost"], rows)


def _sensor_row(tally: SensorTally, recording: Recording) -> tuple[str, ...]:
    """Return a sensor's counts. Its rejections are those of the channel that has the most."""
    sensor, rejected = tally.sensor, tally.wrong_ages
    if rejections := recording.signals.get("rejections"):
        rejected = max(rejected, int(rejections.total[list(sensor.channels)].max()))
    return (
        sensor.name,
        f"{tally.arrived:,}",
        format_share(tally.lost, tally.arrived + tally.lost),
        format_share(rejected, tally.arrived),
        format_number(tally.longest_gap * recording.design.plant.dt),
    )


def flag_facts(recording: Recording) -> dict[str, str]:
    """Return how often the observer raised each flag of its status."""
    flags = {
        "Samples outside the certified pattern": "uncertified",
        "Samples with a non-finite value": "not_finite",
    }
    if recording.design.sensors:
        flags["Samples with a value rejected, by its gate or for its age"] = "rejected"
        flags["Samples with a restart from the sensors"] = "restarted"
    return {
        what: format_share(recording.count(flag), recording.steps) for what, flag in flags.items()
    }
