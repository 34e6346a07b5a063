"""The interval observers in float64, on data that keep to the spec."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.interval.rules import Rules
from swobs.designer.samples import Samples

if TYPE_CHECKING:
    from swobs.designer.interval.observer import IntervalDesign


def run_boxes(design: IntervalDesign, samples: Samples) -> Array:
    """Return per sample the global box and then the bank's, each as its low and its high end."""
    u, y = samples.u - design.u_offset, samples.y - design.y_offset
    earlier = np.vstack([np.full(u.shape[1] + y.shape[1], np.nan), np.hstack([u, y])])[:-1]
    boxes = np.empty((len(samples), 1 + len(design.bank), *design.first_box.shape))
    last = np.broadcast_to(design.first_box, boxes.shape[1:])
    unknown = float(np.finfo(design.spec.type).max) * np.array([[-1], [1]])
    for k, signals in enumerate(np.hstack([earlier, y, u])):
        now = boxes[k]
        now[:] = unknown if k else last
        rules = design.rules if k else design.first_rules
        state, low, high = _bounds(rules, last[0], last[0], signals)
        np.maximum.at(now[0, 0], state, low)
        np.minimum.at(now[0, 1], state, high)
        for j, rules in enumerate(design.bank if k else (), 1):
            for i, *ends in zip(*_bounds(rules, last[j], last[0], signals), strict=True):
                now[j, :, i] = ends
        last = now
    beyond = (np.abs(boxes[:, 0]) > design.horizon).any(axis=1, keepdims=True)
    boxes[:, 0] = np.where(beyond, [[-np.inf], [np.inf]], boxes[:, 0])
    return boxes


def _bounds(
    rules: Rules, box: Matrix, feed: Matrix, signals: Array
) -> tuple[Indices, Array, Array]:
    """Return the state, the low and the high of each rule that can be used."""
    known = np.isfinite(signals)
    s = np.where(known, signals, 0)
    with np.errstate(all="ignore"):
        centre = rules.M @ (box[0] / 2 + box[1] / 2) + rules.gains @ s
        radius = np.abs(rules.M) @ (box[1] / 2 - box[0] / 2) + rules.signal_margin @ np.abs(s)
        radius += rules.own @ np.abs(box).max(axis=0) + rules.fed @ np.abs(feed).max(axis=0)
        low, high = centre - radius - rules.floor, centre + radius + rules.floor
    usable = ~rules.signal_margin[:, ~known].any(axis=1) & np.isfinite(low) & np.isfinite(high)
    return rules.state[usable], low[usable], high[usable]
