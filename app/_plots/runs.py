"""A run as a figure: columns of panels on one time axis, each column above a strip of events.

A panel shows one estimate, beside its true value or as its error. The strip has a lane for each
channel's losses, each mode and each status flag, and the losses shade the panels too. An observer
that reports its sigmas gets a band around each estimate and each error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from swobs._plots.canvas import (
    AMBER,
    BLUE,
    BOX_COLOUR,
    GREEN,
    GREY,
    INK,
    PAGE_WIDTH,
    RED,
    Drawing,
    TextFitter,
    save_figure,
)
from swobs._plots.innovations import draw_innovations, grid_height
from swobs._plots.recording import Recording
from swobs.designer.arrays import Array
from swobs.designer.design import Design
from swobs.designer.validation.monitor import ModelFit
from swobs.hil.results import BoardRun, board_title

_TRUE_COLOUR, _TRUE_WIDTH = INK, 0.7
_ESTIMATE_COLOUR, _ESTIMATE_WIDTH = "#4a9bf0", 2.0
_BAND_COLOUR, _BAND_SIGMAS = "#bfe3cd", 3
_WIDE_RANGE = 20
"""The multiple of its usual band beyond which an error gets a logarithmic axis."""
_PURPLE = "#7b3fb3"
_MAX_PLOTTED = 1e300
"""An axis must be able to subtract its limits."""

_SHADE_LEVELS = 4
_MIN_SHADE = 0.35
"""The opacity of the smallest share that is not zero, relative to the darkest."""

# In inches.
_PANEL_HEIGHT, _LANE_HEIGHT = 0.8, 0.14
_TITLE_HEIGHT, _HEADING_HEIGHT, _BOTTOM_MARGIN = 0.26, 0.3, 0.65
_COLUMN_WIDTH, _COLUMN_GAP = 5.6, 0.2
_MAX_LABEL_SHARE = 0.28
"""The most of a column's width that the labels on its left may take."""
_MAX_ROWS = 12


@dataclass(frozen=True)
class Panel:
    """Which of a recording's estimates to show, and how."""

    index: int
    as_error: bool = False
    """With no true value to give an error, the panel shows the observer's sigma."""


@dataclass(frozen=True, eq=False)
class Lane:
    """Per bin, the share of samples at which something held."""

    label: str
    shares: Array
    colour: str
    idle: Array | None = None
    """The same for a channel not being due."""


def plot_run(
    path: Path,
    recording: Recording,
    log: str | PathLike[str] | None,
    run: BoardRun | None = None,
    fit: ModelFit | None = None,
) -> None:
    """Write the estimates of a run and, if the truth is known, their errors, or else the `fit`."""
    name = None if log is None else Path(log).name
    save_figure(path, run_overview(recording, _run_title(recording.design, name, run), fit))


def run_overview(recording: Recording, title: str, fit: ModelFit | None = None) -> Drawing:
    """Return a drawing of every estimate, with its error beside it or the innovations below."""
    kinds = (False, True) if recording.has_truth or recording.has_sigma else (False,)
    columns = [
        [Panel(index, as_error) for index in part]
        for part in split_evenly(len(recording.names), _MAX_ROWS)
        for as_error in kinds
    ]
    width = max(PAGE_WIDTH, _COLUMN_WIDTH * len(columns))
    if fit is None or not fit.outputs:
        return panel_grid(recording, columns, width, title)

    def draw(figure: Figure, fitter: TextFitter) -> None:
        panel_grid(recording, columns, width, title, grid_height(len(fit.outputs)))(figure, fitter)
        draw_innovations(figure, fitter, recording, fit, list(fit.outputs))

    return draw


def panel_grid(
    recording: Recording,
    columns: Sequence[Sequence[Panel]],
    width: float = PAGE_WIDTH,
    title: str = "",
    below: float = 0.0,
) -> Drawing:
    """Return a drawing of these columns of panels, with `below` inches left free under them.

    No column may be longer than the first.
    """
    dt, bins = recording.design.plant.dt, recording.first + recording.signals["lost"].edges
    # A sample is drawn at its time, in the middle of its shading.
    edges, lanes, rows = (bins - 0.5) * dt, event_lanes(recording), len(columns[0])
    span = edges[[0, -1]] + np.ptp(edges) * np.array([-0.005, 0.005])  # clear of the axis
    times = (edges[:-1] + edges[1:]) / 2
    heights = [_PANEL_HEIGHT * (1.5 if rows < 3 else 1)] * rows + [_LANE_HEIGHT * len(lanes)]
    bottoms = below + (
        _BOTTOM_MARGIN + np.cumsum([0, *(height + _TITLE_HEIGHT for height in heights[::-1])])[::-1]
    )
    height, pitch = bottoms[0] + _HEADING_HEIGHT * bool(title), width / len(columns)

    def draw(figure: Figure, fitter: TextFitter) -> None:
        figure.set_size_inches(width, height)
        for j, column in enumerate(columns):
            stack = [figure.add_axes((0, 0, 1, 1), xlim=span) for _ in (*column, lanes)]
            for axes, panel in zip(stack, column, strict=False):
                _shade_losses(axes, recording, edges)
                if panel.as_error and not recording.has_truth:
                    _draw_sigma(axes, recording, panel.index, times)
                else:
                    _draw_panel(axes, recording, panel, times)
                axes.xaxis.set_visible(False)
            _draw_strip(stack[-1], lanes, edges)
            stack[-1].set_xlabel(_time_label(recording))
            labels = [*stack[-1].texts, *(t for axes in stack for t in axes.get_yticklabels())]
            margin = _COLUMN_GAP + max(
                fitter.fit(label, _MAX_LABEL_SHARE * pitch) for label in labels
            )
            titles = [*(_panel_title(recording, each) for each in column), _strip_title(recording)]
            for axes, i, text in zip(stack, [*range(len(column)), rows], titles, strict=True):
                place = (
                    j * pitch + margin,
                    bottoms[i + 1],
                    pitch - margin - _COLUMN_GAP,
                    heights[i],
                )
                axes.set_position(Bbox.from_bounds(*np.divide(place, (width, height) * 2)))
                fitter.fit(axes.set_title(text), place[2])
        if keys := _legend(recording, errors_only=all(each[0].as_error for each in columns)):
            anchor = (0.5, below / height)
            figure.legend(
                handles=keys,
                loc="lower center",
                bbox_to_anchor=anchor,
                ncols=len(keys),
                borderpad=0,
            )
        if title:
            heading = figure.suptitle(title, x=0.1 / width, y=1 - 0.08 / height, ha="left")
            fitter.fit(heading, width - _COLUMN_GAP)

    return draw


def split_evenly(count: int, most: int) -> list[list[int]]:
    """Split range(count) into the fewest near-equal parts of at most `most`, longest first."""
    return [part.tolist() for part in np.array_split(np.arange(count), -(-count // most))]


def event_lanes(recording: Recording) -> list[Lane]:
    """Return a lane per channel, per mode, and per flag that was ever raised."""
    shares = {name: envelope.mean.T for name, envelope in recording.signals.items()}
    lanes = [
        Lane(name, shares["silent"][i], INK, shares["idle"][i] if "idle" in shares else None)
        for i, name in enumerate(recording.design.plant.outputs)
    ]
    for name, lane in zip(
        recording.design.plant.outputs, shares.get("rejections", ()), strict=False
    ):
        if lane.any():
            lanes.append(Lane(f"{name} rejected", lane > 0, RED))
    for signal, label, colour in (("mode", "in mode {}", BLUE), ("fits", "mode {} fits", GREEN)):
        for i, lane in enumerate(shares.get(signal, ()), 1):
            lanes.append(Lane(label.format(i), lane, colour))
    for flag, label, colour in (
        ("uncertified", "not certified", AMBER),
        ("not_finite", "non-finite value", RED),
        *[("rejected", "rejected", RED)] * ("rejections" not in shares),
        ("restarted", "restarted", _PURPLE),
        ("mismatch", "MISMATCH", RED),
    ):
        if recording.count(flag):
            lanes.append(Lane(label, shares[flag][0] > 0, colour))
    return lanes


def _draw_panel(axes: Axes, recording: Recording, panel: Panel, times: Array) -> None:
    """Draw with a point per bin, at `times`. What is infinite runs off the panel."""
    signals, i, suffix = recording.signals, panel.index, "_error" * panel.as_error
    estimate = [signals[f"low{suffix}"].low[:, i], signals[f"high{suffix}"].high[:, i]]
    true: list[Array] = []
    if panel.as_error:
        true = [np.zeros(len(times))] * 2
    elif recording.has_truth:
        true = [signals["true"].low[:, i], signals["true"].high[:, i]]
    band, usual, extent = np.zeros((0, len(times))), 0.0, estimate + true
    if recording.has_sigma:
        width = _BAND_SIGMAS * signals["sigma"].high[:, i]
        usual, centre = _usual_level(width), true if panel.as_error else estimate
        band = np.array([centre[0] - width, centre[1] + width])
        # An estimate is not dwarfed by its band, nor an error by the band of a vague start.
        is_usual = width <= 3 * usual
        counts = np.maximum.accumulate(is_usual) if panel.as_error else is_usual
        extent += list(np.where(counts, band, np.nan))
    bottom, top = _axis_limits(np.array(extent))
    reach = (2 * bottom - top, 2 * top - bottom)
    if len(band):
        axes.fill_between(times, *band.clip(*reach), color=_BAND_COLOUR, linewidth=0)
    low, high = np.clip(estimate, *reach)
    if recording.has_boxes:
        axes.fill_between(times, low, high, facecolor=BOX_COLOUR, edgecolor=BLUE, linewidth=0.4)
    elif true and not panel.as_error:
        _draw_signal(axes, times, low, high, _ESTIMATE_COLOUR, _ESTIMATE_WIDTH)
    else:
        _draw_signal(axes, times, low, high, _ESTIMATE_COLOUR, 0.8)
    if panel.as_error:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=1.5)
    elif true:
        low, high = np.clip(true, *reach)
        _draw_signal(axes, times, low, high, _TRUE_COLOUR, _TRUE_WIDTH)
    if panel.as_error and 0 < _WIDE_RANGE * usual < max(-bottom, top):
        _scale_symmetric_log(axes, usual, max(-bottom, top))
        return
    axes.set_ylim(bottom, top)
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(bottom, top)
    shown = [tick for tick in ticks if bottom <= tick <= top]
    axes.set_yticks(shown, [_tick_label(tick, top - bottom) for tick in shown])


def _usual_level(values: Array) -> float:
    """Return the lower quartile, which an outage does not move, or 0 if none is finite."""
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, 0.25)) if len(finite) else 0.0


def _scale_symmetric_log(axes: Axes, usual: float, reach: float) -> None:
    """Make the axis linear up to about `usual`, and logarithmic from there to `reach`."""
    linear, largest = 10 ** np.round(np.log10(usual)), 10 ** np.floor(np.log10(reach))
    decades = np.log10(reach / linear)
    axes.set_yscale("symlog", linthresh=linear, linscale=0.6 * decades)
    axes.set_ylim(-reach * 1.2**decades, reach * 1.2**decades)
    ticks = np.unique([-largest, -linear, 0.0, linear, largest])
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    axes.minorticks_off()


def _draw_sigma(axes: Axes, recording: Recording, index: int, times: Array) -> None:
    """Draw one estimate's sigma on a logarithmic axis. That of a vague start runs off the panel."""
    envelope = recording.signals["sigma"]
    low, high = envelope.low[:, index], envelope.high[:, index]
    settled = np.maximum.accumulate(high <= 3 * _usual_level(high))
    shown = np.concatenate([low[settled], high[settled]])
    shown = shown[(shown > 0) & (shown <= _MAX_PLOTTED)]
    bottom, top = (shown.min() / 1.5, shown.max() * 1.5) if len(shown) else (0.1, 10)
    low, high = np.clip([low, high], bottom / 10, top * 10)
    _draw_signal(axes, times, low, high, GREEN, 0.8)
    axes.set(yscale="log", ylim=(bottom, top))
    ticks = [float(f"{tick:.2g}") for tick in np.geomspace(1.5 * bottom, top / 1.5, 3)]
    ticks = ticks if top > 4 * bottom else ticks[1:2]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def _draw_signal(
    axes: Axes, times: Array, low: Array, high: Array, colour: str, width: float
) -> None:
    """Draw a line or, where a bin holds several samples, the band between its extremes."""
    if np.array_equal(low, high, equal_nan=True):
        marker = "." if len(times) == 1 else ""
        axes.plot(times, low, color=colour, linewidth=width, marker=marker)
    else:
        fill = (colour, 0.35 if colour == _TRUE_COLOUR else 1.0)
        axes.fill_between(times, low, high, facecolor=fill, edgecolor=colour, linewidth=width)


def _axis_limits(values: Array) -> tuple[float, float]:
    finite = values[np.abs(values) <= _MAX_PLOTTED]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = max(0.07 * (high - low), 1e-9 * size) if size > 1 / _MAX_PLOTTED**0.5 else 1.0
    return low - margin, high + margin


def _tick_label(value: float, span: float) -> str:
    """Return just the digits that tell ticks apart. A shared offset would sit on the title."""
    if abs(value) < 1e-6 * span:
        return "0"
    digits = max(4, 3 + int(np.log10(abs(value) / span)))
    return f"{value:.{digits}g}".replace("-", "\N{MINUS SIGN}")


def _panel_title(recording: Recording, panel: Panel) -> str:
    """Return the estimate's name, and what is shown of it."""
    name = recording.names[panel.index]
    if panel.as_error and not recording.has_truth:
        return f"{name}: sigma"
    if panel.as_error:
        return f"{name}: {'box minus the true value' if recording.has_boxes else 'error'}"
    return name if panel.index < len(recording.design.plant.states) else f"{name} (disturbance)"


def _draw_strip(axes: Axes, lanes: list[Lane], edges: Array) -> None:
    """Draw the lanes from the top down, each with its label on the left."""
    for i, lane in enumerate(lanes):
        top, bottom = 1 - (i + 0.12) / len(lanes), 1 - (i + 0.88) / len(lanes)
        axes.axhspan(bottom, top, color="#f1f3f6", linewidth=0, zorder=0)
        if lane.idle is not None:
            _fill_bins(axes, edges, lane.idle, GREY, 0.4, (bottom, top))
        _fill_bins(axes, edges, lane.shares, lane.colour, 0.9, (bottom, top))
        label = axes.text(-0.008, (top + bottom) / 2, lane.label, transform=axes.transAxes)
        label.set(horizontalalignment="right", verticalalignment="center_baseline")
    axes.set(yticks=[], ylim=(0, 1))
    axes.spines["left"].set_visible(False)


def _shade_losses(axes: Axes, recording: Recording, edges: Array) -> None:
    """Shade the losses, darker where more channels are lost, and the uncertified samples."""
    lost, beyond = (recording.signals[name].mean.mean(axis=1) for name in ("silent", "uncertified"))
    _fill_bins(axes, edges, np.where(beyond > 0, 0, lost), GREY, 0.35, (0, 1))
    _fill_bins(axes, edges, beyond, AMBER, 0.4, (0, 1))


def _fill_bins(
    axes: Axes, edges: Array, shares: Array, colour: str, alpha: float, span: tuple[float, float]
) -> None:
    """Fill the bins whose share is not zero, with one path for each depth of colour."""
    levels, (bottom, top) = np.ceil(shares * _SHADE_LEVELS), span
    for level, depth in enumerate(np.linspace(_MIN_SHADE, 1, _SHADE_LEVELS), 1):
        changes = np.diff((levels == level).astype(int), prepend=0, append=0)
        left, right = edges[changes > 0], edges[changes < 0]
        if not len(left):
            continue
        x = np.column_stack([left, right, right, left])
        corners = np.stack(np.broadcast_arrays(x, [bottom, bottom, top, top]), axis=-1)
        patch = PathPatch(
            Outline.make_compound_path_from_polys(corners),
            color=colour,
            alpha=alpha * depth,
            linewidth=0.15,  # so that a bin narrower than a pixel still shows
            snap=False,
            transform=axes.get_xaxis_transform(),
            zorder=0.5,
        )
        axes.add_artist(patch)


def _run_title(design: Design, log: str | None, run: BoardRun | None) -> str:
    """Return what the picture of a run shows, so that it can be passed on alone."""
    title = f"{design.spec.name} ({design.method}) on {log or 'a simulation'}"
    if run is None:
        return title
    loop = ", closed loop" if run.closed_loop else ""
    return f"{title}{loop}, computed by {board_title(run)}: {'passed' if run.passed else 'FAILED'}"


def _strip_title(recording: Recording) -> str:
    title = "Lost channels"
    if "idle" in recording.signals:
        title = "Channels: grey if not due, black if lost"
    return f"{title}, and modes" if {"mode", "fits"} & set(recording.signals) else title


def _time_label(recording: Recording) -> str:
    width = recording.signals["lost"].width
    label = "time (s)" if recording.has_truth else "time (s), at one dt a row"
    return label if width == 1 else f"{label}; each point spans {width:,} samples"


def _legend(recording: Recording, errors_only: bool) -> list[Artist]:
    keys: list[Artist] = []
    if recording.has_truth and not errors_only:
        keys.append(Line2D([], [], color=_TRUE_COLOUR, lw=_TRUE_WIDTH, label="true"))
    if recording.has_boxes:
        keys.append(Patch(color=BOX_COLOUR, label="box"))
    elif not errors_only:
        width = _ESTIMATE_WIDTH
        keys.append(Line2D([], [], color=_ESTIMATE_COLOUR, lw=width, label="estimate"))
    if recording.has_sigma and (recording.has_truth or not errors_only):
        keys.append(Patch(color=_BAND_COLOUR, label=f"±{_BAND_SIGMAS} of the observer's sigmas"))
    if recording.count("lost"):
        keys.append(Patch(color=GREY, alpha=0.25, lw=0, label="channels lost (darker: more)"))
    if recording.count("uncertified"):
        keys.append(Patch(color=AMBER, alpha=0.4, lw=0, label="outside the certified pattern"))
    return keys
