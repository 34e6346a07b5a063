"""A disc that holds the error's poles for as long as one sustainable loss set lasts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.certificate import edge_gains
from swobs.designer.errors import CheckError, InputError
from swobs.designer.graph import Graph
from swobs.designer.losses.sets import Losses
from swobs.designer.spec.schema import ObserverSpec

if TYPE_CHECKING:
    from swobs.designer.dropout.observer import DropoutDesign


def disc_of(observer: ObserverSpec) -> tuple[float, float] | None:
    """Return the centre and the radius that the spec asks for, if it does."""
    if observer.pole_radius is None:
        if observer.pole_center is not None:
            raise InputError("observer.pole_center needs observer.pole_radius. Add it.")
        return None
    return observer.pole_center or 0.0, observer.pole_radius


def steady_loops(losses: Losses, memory: Indices) -> Graph:
    """Return a node per sustainable set, with a loop for each entry that it can settle on."""
    sets = np.flatnonzero(losses.sustainable)
    states = np.tile(np.arange(len(memory))[:, None], len(sets))
    for _ in memory:
        states = memory[states, sets]
    labels = np.unique(states * losses.count + sets)
    nodes = np.searchsorted(sets, labels % losses.count)
    return Graph(len(sets), nodes, nodes, labels)


def proven_radius(design: DropoutDesign, center: float, F: Array, magnitude: Array) -> float:
    """Return the radius about `center` that the design's `pole_factors` prove."""
    if design.pole_factors is None:
        return np.inf
    loops, shift = steady_loops(design.losses, design.memory), center * np.eye(F.shape[-1])
    return float(edge_gains(loops, F - shift, design.pole_factors, magnitude + abs(shift)).max())


def check_pole_region(design: DropoutDesign, F: Array, magnitude: Array) -> None:
    """Raise CheckError unless the poles are proved to lie in the spec's disc, if it has one."""
    if disc := disc_of(design.spec.observer):
        radius = proven_radius(design, disc[0], F, magnitude)
        if not radius <= disc[1]:
            raise CheckError(
                f"The poles are proved within {radius:.6g} of {disc[0]}, not within {disc[1]}."
            )


def state_pole_region(design: DropoutDesign) -> list[str]:
    """Return the sentence on the disc, if the spec has one."""
    disc = disc_of(design.spec.observer)
    if disc is None:
        return []
    return [
        "While one sustainable set of channels stays lost, or none, the error's poles lie within "
        f"{disc[1]} of z = {disc[0]}."
    ]
