"""Which channels can arrive at each sample, as one finite automaton.

Bounded bursts of loss and periodic schedules both become an `Availability`. Its product with the
memory of the gains is the switching graph, on which a path-complete Lyapunov function proves that
the error decays along every sequence that the automaton allows.

The numbering of that graph's nodes is part of the design file's format, since a saved certificate
lists one factor per node. `Availability.product` defines it, and it must not change.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from swobs.designer.arrays import Flags, Indices
from swobs.designer.errors import InputError
from swobs.designer.graph import Graph, explore
from swobs.designer.model.losses import Losses
from swobs.designer.spec.schema import LossSpec

_MAX_FRAME = 1024

Node = tuple[int, int]
"""A node of the switching graph: the state of the gains' memory, and that of the automaton."""


@dataclass(frozen=True, eq=False)
class Availability:
    """A deterministic automaton that reads, at each sample, the pattern of channels received.

    It starts in state 0. The sequences that it accepts are those that a certificate covers.
    """

    received: Flags
    """Per pattern and channel, whether the channel arrives."""
    transitions: tuple[Mapping[int, int], ...]
    """Per state, each pattern that is allowed there, with the state that follows it."""

    @cached_property
    def graph(self) -> Graph:
        """The switching graph of gains that depend on the present pattern alone, its label."""
        return self.product(np.zeros((1, len(self.received)), dtype=np.int64))[0]

    def product(self, memory: Indices) -> tuple[Graph, list[Node]]:
        """Return the switching graph of gains with a memory, and its nodes in numerical order.

        In state h of the memory, pattern s selects entry h * patterns + s of the gain table, which
        is the edge's label, and takes the memory to `memory[h, s]`.

        Nodes are numbered from 0, each when it is first met:

        1. (0, 0), where the observer starts.
        2. (memory[h, s], 0) for each h and, within it, each pattern s that can lead to state 0,
           both ascending. The memory may be in any state after a sequence that is not allowed, and
           with these nodes the certificate holds again from the next such pattern.
        3. Breadth first: the successors of node 0, of node 1 and so on, each by ascending pattern.
        """
        patterns, next_memory = len(self.received), memory.tolist()

        def successors(node: Node) -> Iterator[tuple[int, Node]]:
            h, state = node
            for pattern, next_state in sorted(self.transitions[state].items()):
                yield h * patterns + pattern, (next_memory[h][pattern], next_state)

        resets = {s for allowed in self.transitions for s, state in allowed.items() if state == 0}
        after_reset = memory[:, sorted(resets)].ravel().tolist()
        return explore([(h, 0) for h in [0, *after_reset]], successors)


@dataclass(frozen=True)
class Schedule:
    """Sensor i is due at the samples offsets[i] + j periods[i], or never if its period is 0."""

    periods: tuple[int, ...]
    offsets: tuple[int, ...]

    @property
    def frame(self) -> int:
        """The hyperperiod: the number of samples after which the schedule repeats."""
        return math.lcm(*filter(None, self.periods))

    @cached_property
    def due(self) -> Flags:
        """Per phase of the frame and per sensor, whether it is sampled."""
        due = np.zeros((self.frame, len(self.periods)), dtype=bool)
        for i, (period, offset) in enumerate(zip(self.periods, self.offsets, strict=True)):
            if period:
                due[offset::period, i] = True
        return due

    @cached_property
    def availability(self) -> Availability:
        """The cycle of phases: state k allows pattern k alone, the sensors due at phase k."""
        frame = self.frame
        return Availability(self.due, tuple({k: (k + 1) % frame} for k in range(frame)))

    @property
    def stagger_count(self) -> int:
        """The number of schedules that `staggers` yields."""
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


def bounded_bursts(losses: Losses) -> Availability:
    """Return the automaton whose patterns are the loss sets, and whose state is a burst's length.

    A sustainable set is always allowed, and ends the burst. Any other set lengthens it, and is
    allowed while it is shorter than `losses.max_burst`.
    """
    ends_burst = dict.fromkeys(np.flatnonzero(losses.sustainable).tolist(), 0)
    in_burst = np.flatnonzero(~losses.sustainable).tolist()
    longest = losses.max_burst if in_burst else 0
    growing = (ends_burst | dict.fromkeys(in_burst, length + 1) for length in range(longest))
    return Availability(losses.received, (*growing, ends_burst))


def resolve_schedule(loss: LossSpec, sensors: int) -> Schedule:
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
