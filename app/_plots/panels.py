"""One estimate over time: beside its true value, or as its error."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from swobs._plots.canvas import BLUE, GREY, INK
from swobs._plots.recording import Recording
from swobs.designer.arrays import Array

TRUE_COLOUR, TRUE_WIDTH = INK, 0.7
ESTIMATE_COLOUR, ESTIMATE_WIDTH = "#4a9bf0", 2.0
BOX_COLOUR = "#8fbdf2"
_LARGEST = 1e300
"""An axis must be able to subtract its limits."""


@dataclass(frozen=True)
class Panel:
    """Which of a recording's estimates to show, and how."""

    index: int
    as_error: bool = False


def draw_panel(axes: Axes, recording: Recording, panel: Panel, times: Array) -> None:
    """Draw with a point per bin, at `times`. What is infinite runs off the panel."""
    signals, i, suffix = recording.signals, panel.index, "_error" * panel.as_error
    estimate = [signals[f"low{suffix}"].low[:, i], signals[f"high{suffix}"].high[:, i]]
    true: list[Array] = []
    if panel.as_error:
        true = [np.zeros(len(times))] * 2
    elif recording.has_truth:
        true = [signals["true"].low[:, i], signals["true"].high[:, i]]
    bottom, top = _limits(np.array(estimate + true))
    reach = (2 * bottom - top, 2 * top - bottom)
    low, high = np.clip(estimate, *reach)
    if recording.has_boxes:
        axes.fill_between(times, low, high, facecolor=BOX_COLOUR, edgecolor=BLUE, linewidth=0.4)
    elif true and not panel.as_error:
        _trace(axes, times, low, high, ESTIMATE_COLOUR, ESTIMATE_WIDTH)
    else:
        _trace(axes, times, low, high, ESTIMATE_COLOUR, 0.8)
    if panel.as_error:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=1.5)
    elif true:
        low, high = np.clip(true, *reach)
        _trace(axes, times, low, high, TRUE_COLOUR, TRUE_WIDTH)
    axes.set_ylim(bottom, top)
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(bottom, top)
    shown = [tick for tick in ticks if bottom <= tick <= top]
    axes.set_yticks(shown, [_tick(tick, top - bottom) for tick in shown])


def _trace(axes: Axes, times: Array, low: Array, high: Array, colour: str, width: float) -> None:
    """Draw a line or, where a bin holds several samples, the band between its extremes."""
    if np.array_equal(low, high, equal_nan=True):
        marker = "." if len(times) == 1 else ""
        axes.plot(times, low, color=colour, linewidth=width, marker=marker)
    else:
        fill = (colour, 0.35 if colour == TRUE_COLOUR else 1.0)
        axes.fill_between(times, low, high, facecolor=fill, edgecolor=colour, linewidth=width)


def _limits(values: Array) -> tuple[float, float]:
    finite = values[np.abs(values) <= _LARGEST]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = max(0.07 * (high - low), 1e-9 * size) if size > 1 / _LARGEST**0.5 else 1.0
    return low - margin, high + margin


def _tick(value: float, span: float) -> str:
    """Return just the digits that tell ticks apart. A shared offset would sit on the title."""
    if abs(value) < 1e-6 * span:
        return "0"
    digits = max(4, 3 + int(np.log10(abs(value) / span)))
    return f"{value:.{digits}g}".replace("-", "\N{MINUS SIGN}")


def panel_title(recording: Recording, panel: Panel) -> str:
    """Return the estimate's name, and what is shown of it."""
    name = recording.names[panel.index]
    if panel.as_error:
        return f"{name}: {'box less the true value' if recording.has_boxes else 'error'}"
    return name if panel.index < len(recording.design.plant.states) else f"{name} (disturbance)"
