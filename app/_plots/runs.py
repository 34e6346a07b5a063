"""A run as a figure: columns of panels on one time axis, each above the strip of losses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from swobs._plots import panels
from swobs._plots.canvas import AMBER, GREY, PAGE_WIDTH, Drawing
from swobs._plots.lettering import shortened
from swobs._plots.panels import Panel, draw_panel
from swobs._plots.recording import Recording
from swobs._plots.strips import draw_strip, lanes_of, shade

_PANEL, _LANE, _TITLE, _MARGINS = 0.8, 0.14, 0.24, 0.7
"""Heights, in inches."""
_COLUMN = 5.6
_MOST_ROWS = 12


def whole_run(recording: Recording, title: str) -> Drawing:
    """Return every estimate, with its error beside it if that is known."""
    kinds = (False, True) if recording.has_truth else (False,)
    columns = [
        [Panel(index, as_error) for index in part]
        for part in even_parts(len(recording.names), _MOST_ROWS)
        for as_error in kinds
    ]
    return in_columns(recording, columns, max(PAGE_WIDTH, _COLUMN * len(columns)), title)


def even_parts(count: int, most: int) -> list[list[int]]:
    """Return the numbers below `count` in the fewest runs of at most `most`, longest first."""
    return [part.tolist() for part in np.array_split(np.arange(count), -(-count // most))]


def in_columns(
    recording: Recording,
    columns: Sequence[Sequence[Panel]],
    width: float = PAGE_WIDTH,
    title: str = "",
) -> Drawing:
    """Return these panels. No column may be longer than the first."""
    dt, bins = recording.design.plant.dt, recording.first + recording.signals["lost"].edges
    # A sample is drawn at its time, in the middle of its shading.
    edges, lanes, rows = (bins - 0.5) * dt, lanes_of(recording), len(columns[0])
    times = (edges[:-1] + edges[1:]) / 2
    heights = [_PANEL * (1.5 if rows < 3 else 1)] * rows + [_LANE * len(lanes)]

    def draw(figure: Figure) -> None:
        figure.set_size_inches(
            width, sum(heights) + _TITLE * (len(heights) + bool(title)) + _MARGINS
        )
        grid = figure.add_gridspec(rows + 1, len(columns), height_ratios=heights)
        for j, column in enumerate(columns):
            for i, panel in enumerate(column):
                axes = figure.add_subplot(grid[i, j], xlim=(edges[0], edges[-1]), xticks=[])
                shade(axes, recording, edges)
                draw_panel(axes, recording, panel, times)
            strip = figure.add_subplot(grid[rows, j], xlim=(edges[0], edges[-1]))
            draw_strip(strip, lanes, edges)
            strip.set_title(_strip_title(recording), y=1)
            strip.set_xlabel(_time_label(recording))
        keys = _legend(recording, errors_only=all(column[0].as_error for column in columns))
        if keys:
            figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), borderpad=0)
        if title:
            figure.suptitle(shortened(title, 80), x=0.01, ha="left")

    return draw


def _strip_title(recording: Recording) -> str:
    title = "Lost channels"
    if "idle" in recording.signals:
        title = "Channels: grey if not due, black if lost"
    return f"{title}, and modes" if {"mode", "fits"} & set(recording.signals) else title


def _time_label(recording: Recording) -> str:
    width = recording.signals["lost"].width
    label = "time (s)" if recording.has_truth else "time from the first sample (s)"
    return label if width == 1 else f"{label}; the extremes of every {width:,} samples are drawn"


def _legend(recording: Recording, errors_only: bool) -> list[Artist]:
    keys: list[Artist] = []
    if recording.has_truth and not errors_only:
        keys.append(Line2D([], [], color=panels.TRUE_COLOUR, lw=panels.TRUE_WIDTH, label="true"))
    if recording.has_boxes:
        keys.append(Patch(color=panels.BOX_COLOUR, label="box"))
    elif not errors_only:
        width = panels.ESTIMATE_WIDTH
        keys.append(Line2D([], [], color=panels.ESTIMATE_COLOUR, lw=width, label="estimate"))
    if recording.count("lost"):
        keys.append(Patch(color=GREY, alpha=0.25, lw=0, label="channels lost (darker: more)"))
    if recording.count("uncertified"):
        keys.append(Patch(color=AMBER, alpha=0.4, lw=0, label="outside the certified pattern"))
    return keys
