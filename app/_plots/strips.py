"""What happened when: losses, modes and flags, as lanes of a strip and as shading."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from swobs._plots.canvas import AMBER, BLUE, GREEN, GREY, INK, RED
from swobs._plots.recording import Recording
from swobs.designer.arrays import Array

_LEVELS = 4
_FAINTEST = 0.35
"""Of the full colour, for the least share that is not zero."""


@dataclass(frozen=True, eq=False)
class Lane:
    """Per bin, the share of samples at which something held."""

    label: str
    shares: Array
    colour: str
    idle: Array | None = None
    """The same for a channel not being due."""


def lanes_of(recording: Recording) -> list[Lane]:
    """Return a lane per channel, per mode, and per flag that was ever raised."""
    shares = {name: envelope.mean.T for name, envelope in recording.signals.items()}
    lanes = [
        Lane(name, shares["lost"][i], INK, shares["idle"][i] if "idle" in shares else None)
        for i, name in enumerate(recording.design.plant.outputs)
    ]
    for signal, label, colour in (("mode", "in mode {}", BLUE), ("fits", "mode {} fits", GREEN)):
        for i, lane in enumerate(shares.get(signal, ()), 1):
            lanes.append(Lane(label.format(i), lane, colour))
    for flag, label, colour in (
        ("uncertified", "not certified", AMBER),
        ("not_finite", "non-finite value", RED),
        ("mismatch", "MISMATCH", RED),
    ):
        if recording.count(flag):
            lanes.append(Lane(label, shares[flag][0] > 0, colour))
    return lanes


def draw_strip(axes: Axes, lanes: list[Lane], edges: Array) -> None:
    """Draw the lanes from the top down, each with its label on the left."""
    for i, lane in enumerate(lanes):
        top, bottom = 1 - (i + 0.12) / len(lanes), 1 - (i + 0.88) / len(lanes)
        axes.axhspan(bottom, top, color="#f1f3f6", linewidth=0, zorder=0)
        if lane.idle is not None:
            _bands(axes, edges, lane.idle, GREY, 0.4, (bottom, top))
        _bands(axes, edges, lane.shares, lane.colour, 0.9, (bottom, top))
        label = axes.text(-0.008, (top + bottom) / 2, lane.label, transform=axes.transAxes)
        label.set(horizontalalignment="right", verticalalignment="center_baseline")
    axes.set(yticks=[], ylim=(0, 1))
    axes.spines["left"].set_visible(False)


def shade(axes: Axes, recording: Recording, edges: Array) -> None:
    """Shade the losses, darker where more channels are lost, and the uncertified samples."""
    lost, beyond = (recording.signals[name].mean.mean(axis=1) for name in ("lost", "uncertified"))
    _bands(axes, edges, np.where(beyond > 0, 0, lost), GREY, 0.35, (0, 1))
    _bands(axes, edges, beyond, AMBER, 0.4, (0, 1))


def _bands(
    axes: Axes, edges: Array, shares: Array, colour: str, alpha: float, span: tuple[float, float]
) -> None:
    """Fill the bins whose share is not zero, with one path for each depth of colour."""
    levels, (bottom, top) = np.ceil(shares * _LEVELS), span
    for level, depth in enumerate(np.linspace(_FAINTEST, 1, _LEVELS), 1):
        changes = np.diff((levels == level).astype(int), prepend=0, append=0)
        left, right = edges[changes > 0], edges[changes < 0]
        if not len(left):
            continue
        x = np.column_stack([left, right, right, left])
        corners = np.stack(np.broadcast_arrays(x, [bottom, bottom, top, top]), axis=-1)
        patch = PathPatch(
            Path.make_compound_path_from_polys(corners),
            color=colour,
            alpha=alpha * depth,
            linewidth=0.15,  # so that a bin narrower than a pixel still shows
            snap=False,
            transform=axes.get_xaxis_transform(),
            zorder=0.5,
        )
        axes.add_artist(patch)
