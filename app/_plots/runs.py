"""A run as a figure: columns of panels on one time axis, each above the strip of losses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox

from swobs._plots import panels
from swobs._plots.canvas import AMBER, GREY, PAGE_WIDTH, Drawing
from swobs._plots.lettering import Lettering
from swobs._plots.panels import Panel, draw_panel, panel_title
from swobs._plots.recording import Recording
from swobs._plots.strips import draw_strip, lanes_of, shade
from swobs.designer.design import Design
from swobs.hil.verdict import BoardRun, board_title

_PANEL, _LANE, _TITLE, _HEADING, _BELOW = 0.8, 0.14, 0.26, 0.3, 0.65
"""Heights, in inches."""
_COLUMN, _GAP = 5.6, 0.2
_LABELS = 0.28
"""The most of a column's width that the labels on its left may take."""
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


def run_title(design: Design, log: str | None, run: BoardRun | None) -> str:
    """Return what the picture of a run shows, so that it can be passed on alone."""
    title = f"{design.spec.name} ({design.method}) on {log or 'a simulation'}"
    if run is None:
        return title
    loop = ", closed loop" if run.closed_loop else ""
    return f"{title}{loop}, computed by {board_title(run)}: {'passed' if run.passed else 'FAILED'}"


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
    span = edges[[0, -1]] + np.ptp(edges) * np.array([-0.005, 0.005])  # clear of the axis
    times = (edges[:-1] + edges[1:]) / 2
    heights = [_PANEL * (1.5 if rows < 3 else 1)] * rows + [_LANE * len(lanes)]
    bottoms = _BELOW + np.cumsum([0, *(height + _TITLE for height in heights[::-1])])[::-1]
    height, pitch = bottoms[0] + _HEADING * bool(title), width / len(columns)

    def draw(figure: Figure, lettering: Lettering) -> None:
        figure.set_size_inches(width, height)
        for j, column in enumerate(columns):
            stack = [figure.add_axes((0, 0, 1, 1), xlim=span) for _ in (*column, lanes)]
            for axes, panel in zip(stack, column, strict=False):
                shade(axes, recording, edges)
                draw_panel(axes, recording, panel, times)
                axes.xaxis.set_visible(False)
            draw_strip(stack[-1], lanes, edges)
            stack[-1].set_xlabel(_time_label(recording))
            labels = [*stack[-1].texts, *(t for axes in stack for t in axes.get_yticklabels())]
            margin = _GAP + max(lettering.fit(label, _LABELS * pitch) for label in labels)
            titles = [*(panel_title(recording, each) for each in column), _strip_title(recording)]
            for axes, i, text in zip(stack, [*range(len(column)), rows], titles, strict=True):
                place = (j * pitch + margin, bottoms[i + 1], pitch - margin - _GAP, heights[i])
                axes.set_position(Bbox.from_bounds(*np.divide(place, (width, height) * 2)))
                lettering.fit(axes.set_title(text), place[2])
        if keys := _legend(recording, errors_only=all(each[0].as_error for each in columns)):
            figure.legend(handles=keys, loc="lower center", ncols=len(keys), borderpad=0)
        if title:
            heading = figure.suptitle(title, x=0.1 / width, y=1 - 0.08 / height, ha="left")
            lettering.fit(heading, width - _GAP)

    return draw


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
