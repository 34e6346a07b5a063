"""The innovations of a log as a figure: per output, over time and as their autocorrelation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from swobs._plots.canvas import BLUE, GREY, PAGE_WIDTH, RED, Drawing, TextFitter
from swobs._plots.recording import MAX_BINS, Envelope, Recording
from swobs.designer.arrays import Array
from swobs.designer.methods.sensors.recursion import Innovations
from swobs.designer.validation.diagnosis import format_misfit
from swobs.designer.validation.monitor import ModelFit
from swobs.designer.validation.statistics import OutputFit

_BAND_COLOUR = "#bfe3cd"
_DEVIATIONS = 3
"""Of both bands, which so hold all but about 3 values in 1,000."""
_REJECTED: dict[str, Any] = {
    "color": RED,
    "marker": "x",
    "markersize": 3,
    "markeredgewidth": 0.6,
    "linestyle": "",
}

# In inches.
_PANEL_HEIGHT, _ROW_GAP, _BOTTOM_MARGIN = 0.85, 0.48, 0.7
_LEFT_MARGIN, _COLUMN_GAP, _RIGHT_MARGIN, _LAG_WIDTH = 0.75, 0.55, 0.2, 2.0


def innovation_grid(recording: Recording, fit: ModelFit, names: Sequence[str]) -> Drawing:
    """Return a drawing of these outputs' innovations."""

    def draw(figure: Figure, fitter: TextFitter) -> None:
        figure.set_size_inches(PAGE_WIDTH, grid_height(len(names)))
        draw_innovations(figure, fitter, recording, fit, names)

    return draw


def grid_height(outputs: int) -> float:
    """Return the inches that `draw_innovations` takes."""
    return _BOTTOM_MARGIN + outputs * (_PANEL_HEIGHT + _ROW_GAP) - _ROW_GAP / 3


def draw_innovations(
    figure: Figure, fitter: TextFitter, recording: Recording, fit: ModelFit, names: Sequence[str]
) -> None:
    """Draw a row for each of these outputs, along the bottom of a figure that has its size."""
    width, height = figure.get_size_inches()
    lags_left = width - _RIGHT_MARGIN - _LAG_WIDTH
    series_width = lags_left - _COLUMN_GAP - _LEFT_MARGIN
    for row, name in enumerate(names):
        bottom = _BOTTOM_MARGIN + (len(names) - 1 - row) * (_PANEL_HEIGHT + _ROW_GAP)
        series, lags = (
            figure.add_axes((left / width, bottom / height, across / width, _PANEL_HEIGHT / height))
            for left, across in ((_LEFT_MARGIN, series_width), (lags_left, _LAG_WIDTH))
        )
        own = fit.outputs[name]
        output = recording.design.plant.outputs.index(name)
        if fit.innovations:
            _draw_gated_series(series, fit.innovations, output, recording.design.plant.dt)
        else:
            _draw_series(series, recording, fit, output)
        _draw_autocorrelation(lags, own)
        title = series.set_title(f"{name}: innovation, misfit {format_misfit(own.misfit)}")
        fitter.fit(title, series_width)
        if own.is_far_off:
            title.set_color(RED)
        lags.set_title("autocorrelation")
        if own.correlated_lag:
            lags.set_title("autocorrelation: far off", color=RED)
    series.set_xlabel("time (s), at one dt a row")
    lags.set_xlabel("lag, in values received")
    keys = [
        Line2D([], [], color=BLUE, marker=".", linestyle="", label="in the log"),
        Patch(color=_BAND_COLOUR, label=f"if the model fits (±{_DEVIATIONS} standard deviations)"),
    ]
    if fit.innovations and fit.innovations.rejected.any():
        keys.append(Line2D([], [], label="rejected (on the edge if beyond it)", **_REJECTED))
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), borderpad=0)


def _draw_series(axes: Axes, recording: Recording, fit: ModelFit, output: int) -> None:
    """Draw each bin's extremes. A cold start does not set the scale, and may run off the panel."""
    envelope, dt = recording.signals["innovation"], recording.design.plant.dt
    band, reach = np.zeros(len(envelope.low)), 0.0
    for segment in fit.segments:
        rows = np.flatnonzero(segment.valid[:, output])
        deviation = segment.deviation[rows, output]
        np.maximum.at(band, (segment.first + rows) // envelope.width, _DEVIATIONS * deviation)
        reach = np.abs(segment.runs[rows, output, 0] * deviation).max(initial=reach)
    reach = 1.1 * max(reach, float(np.median(band[band > 0])))
    _draw_envelope(axes, envelope, band, reach, dt, output)


def _draw_gated_series(axes: Axes, innovations: Innovations, output: int, dt: float) -> None:
    """Draw the innovations that were used, and mark the others. Few of them set the scale."""
    r, spread, rejected = (each[:, output] for each in vars(innovations).values())
    is_used, envelope = (spread > 0) & ~rejected & np.isfinite(r), Envelope(2)
    envelope.add(np.where(is_used[:, None], np.column_stack([r, spread]), np.nan))
    usual = _DEVIATIONS * np.median(spread[is_used])
    reach = 1.3 * max(usual, np.quantile(np.abs(r[is_used]), 0.97))
    band = _DEVIATIONS * np.nan_to_num(envelope.high[:, 1])
    (at,) = np.nonzero(rejected)
    at = at[:: 1 + len(at) // MAX_BINS]
    axes.plot(at * dt, r[at].clip(-reach, reach), clip_on=False, zorder=3, **_REJECTED)
    _draw_envelope(axes, envelope, band, reach, dt)


def _draw_envelope(
    axes: Axes, envelope: Envelope, band: Array, reach: float, dt: float, output: int = 0
) -> None:
    """Draw each bin's extremes, within +-`band` where that is not 0."""
    times, known = (envelope.edges[:-1] + envelope.edges[1:] - 1) / 2 * dt, band > 0
    band = band[known].clip(max=2 * reach)
    axes.fill_between(times[known], -band, band, color=_BAND_COLOUR, linewidth=0)
    low, high = (
        ends[:, output].clip(-2 * reach, 2 * reach) for ends in (envelope.low, envelope.high)
    )
    single = low == high
    axes.plot(times[single], low[single], ".", color=BLUE, markersize=2, markeredgewidth=0)
    if envelope.width > 1:
        _draw_strokes(axes, times, low, high, 0.4)
    axes.set(xlim=(-dt / 2, (envelope.count - 0.5) * dt), ylim=(-reach, reach))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
    axes.yaxis.set_major_formatter(lambda tick, _: f"{tick:.3g}".replace("-", "\N{MINUS SIGN}"))


def _draw_autocorrelation(axes: Axes, fit: OutputFit) -> None:
    count, spread = len(fit.expected), _DEVIATIONS * fit.scatter
    lags, edges = np.arange(1.0, count + 1), np.arange(count + 1) + 0.5
    low, high = fit.expected - spread, fit.expected + spread
    axes.stairs(high, edges, baseline=low, fill=True, color=_BAND_COLOUR, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.5)
    _draw_strokes(axes, lags, np.zeros(count), fit.autocorrelation, 0.8)
    axes.plot(lags, fit.autocorrelation, ".", color=BLUE, markersize=4)
    reach = 1.1 * np.abs([low, high, fit.autocorrelation]).max().clip(0.3, 1)
    axes.set(xlim=edges[[0, -1]], ylim=(-reach, reach))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5], min_n_ticks=1))


def _draw_strokes(axes: Axes, at: Array, low: Array, high: Array, width: float) -> None:
    """Draw an upright stroke at each place, all as one path."""
    ends = np.column_stack([low, high, np.full(len(at), np.nan)]).ravel()
    axes.plot(np.repeat(at, 3), ends, color=BLUE, linewidth=width, solid_capstyle="round")
