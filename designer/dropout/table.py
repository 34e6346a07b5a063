"""The size of a gain table in flash."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from swobs.designer.arrays import NumberType
from swobs.designer.losses.sets import Losses

if TYPE_CHECKING:
    from swobs.designer.dropout.observer import DropoutDesign

MOST_MEMORY_STATES = 255
"""So that a state takes one byte."""


def bytes_for(losses: Losses, size: int, number_type: NumberType, memory_states: int) -> int:
    """Return the bytes of a gain column for each received channel, and of the memory's table.

    The C needs less where gains are zero or repeat.
    """
    gains = int(losses.received.sum()) * size * np.dtype(number_type).itemsize
    return gains if memory_states == 1 else memory_states * (gains + losses.count)


def table_bytes(design: DropoutDesign) -> int:
    """Return the most that a design's tables take."""
    return bytes_for(design.losses, len(design.Az), design.spec.type, len(design.memory))
