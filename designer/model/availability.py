"""The graph whose paths are the allowed sequences of loss sets.

MERGED: Which sensor is sampled when.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from swobs.designer.arrays import Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.graph import Graph, explore, graph_of
from swobs.designer.model.losses import Losses
from swobs.designer.spec.schema import LossSpec

_MAX_FRAME = 1024


@dataclass(frozen=True)
class Schedule:
    """Sensor i is due at the samples offsets[i] + j periods[i], or never if its period is 0."""

    periods: tuple[int, ...]
    offsets: tuple[int, ...]

    @property
    def frame(self) -> int:
        """The number of samples after which the schedule repeats."""
        return math.lcm(*filter(None, self.periods))

    @cached_property
    def due(self) -> Flags:
        """Per phase of the frame and per sensor, whether it is sampled."""
        due = np.zeros((self.frame, len(self.periods)), dtype=bool)
        for i, (period, offset) in enumerate(zip(self.periods, self.offsets, strict=True)):
            if period:
                due[offset::period, i] = True
        return due

    @property
    def graph(self) -> Graph:
        """The cycle of phases. The edge that leaves phase k has the label k."""
        frame = self.frame
        return graph_of(frame, ((k, (k + 1) % frame, k) for k in range(frame)))

    @property
    def stagger_count(self) -> int:
        """How many `staggers` there are."""
        return math.prod(filter(None, self.periods)) // self.frame

    def staggers(self) -> Iterator["Schedule"]:
        """Yield these periods with every choice of offsets, up to a shift in time.

        The shifts that leave the earlier sensors in place move the next one by any multiple of
        the greatest common divisor of its period and their frame.
        """
        choices, frame = [], 1
        for period in (period or 1 for period in self.periods):
            choices.append(range(math.gcd(period, frame)))
            frame = math.lcm(period, frame)
        return (replace(self, offsets=offsets) for offsets in product(*choices))

    def with_offsets(self, offsets: Sequence[int]) -> "Schedule":
        """Return these periods with other offsets, each reduced to below its period."""
        pairs = zip(offsets, self.periods, strict=True)
        return replace(self, offsets=tuple(offset % (period or 1) for offset, period in pairs))


def schedule_of(loss: LossSpec, sensors: int) -> Schedule:
    """Return the spec's schedule. Offsets that are absent or "best" are 0."""
    if loss.periods is None:
        raise InputError(
            'The method "multirate" needs loss.periods: per output, the number of samples from '
            "one measurement to the next. Add it, or change observer.method."
        )
    schedule = Schedule(_per_sensor("loss.periods", loss.periods, sensors), (0,) * sensors)
    if not any(schedule.periods):
        raise InputError("loss.periods is 0 for every output, so none is ever sampled. Raise one.")
    if (frame := schedule.frame) > _MAX_FRAME:
        length = frame if frame < 10**12 else "more than 10^12"
        raise InputError(
            f"loss.periods repeat only after {length} samples, their least common multiple, and "
            f"the limit is {_MAX_FRAME}: each sample of that frame has its own gain. Choose "
            "periods that divide one another, or a longer plant.dt."
        )
    if isinstance(loss.offsets, list):
        return schedule.with_offsets(_per_sensor("loss.offsets", loss.offsets, sensors))
    return schedule


def _per_sensor(key: str, given: list[int], sensors: int) -> tuple[int, ...]:
    # Not through an array: these may be integers of any size.
    if len(given) not in (1, sensors):
        raise InputError(
            f"{key} has {len(given)} entries. Give one number, or one per output ({sensors})."
        )
    return tuple(given * (sensors // len(given)))


Node = tuple[int, int]
"""What the observer remembers, and the length of the present burst."""


def loss_graph(losses: Losses, memory: Indices) -> tuple[Graph, list[Node]]:
    """Return the graph and its nodes. The label of an edge is `h * losses.count + loss_set`.

    Every end of a burst is a node, also that of a burst that was too long, so the certificate
    holds again from the first sustainable sample.
    """
    following, sustainable = memory.tolist(), losses.sustainable.tolist()

    def successors(node: Node) -> Iterator[tuple[int, Node]]:
        h, burst = node
        for loss_set, remembered in enumerate(following[h]):
            if sustainable[loss_set]:
                yield h * losses.count + loss_set, (remembered, 0)
            elif burst < losses.max_burst:
                yield h * losses.count + loss_set, (remembered, burst + 1)

    after_burst = memory[:, losses.sustainable].ravel().tolist()
    return explore([(h, 0) for h in [0, *after_burst]], successors)
