"""A design's gains as matrices with named rows and columns, for a reviewer to read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.arrays import Matrix
from swobs.designer.model.losses import Losses
from swobs.designer.wording import quote_names


@dataclass(frozen=True, eq=False)
class NamedGain:
    """One matrix of gains, and when it applies."""

    group: str
    """The title that it shares with its neighbours."""
    letter: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: Matrix
    caption: str = ""
    remark: str = ""


@dataclass(frozen=True, eq=False)
class Listing:
    """What kind of observer a design is, and its gains."""

    description: str
    equations: Sequence[str]
    """Those in which the gains stand. u and y are less their offsets."""
    gains: Iterator[NamedGain]


def sets_by_number_lost(losses: Losses) -> list[int]:
    """Return the loss sets in the order in which they are listed."""
    return sorted(range(losses.count), key=int.bit_count)


def loss_set_gain(
    letter: str, rows: Sequence[str], K: Matrix, losses: Losses, s: int, remarks: Sequence[str] = ()
) -> NamedGain:
    """Return the columns of the channels that arrive, under the `lost` that the C is given."""
    received = losses.received[s]
    names = [losses.channels[i] for i in np.flatnonzero(received)]
    mask = sum(1 << int(i) for i in np.flatnonzero(~received))
    remark = ", ".join([f"lost = 0x{mask:X}", *(remarks if names else ["no correction", *remarks])])
    lost = [losses.channels[i] for i in np.flatnonzero(~received)]
    caption = f"Lost: {quote_names(lost) if names else 'all'}" if lost else "Nothing lost"
    what = "groups" if any(len(group) > 1 for group in losses.groups) else "channels"
    group = f"{s.bit_count()} of {len(losses.groups)} {what} lost"
    return NamedGain(group, letter, rows, names, K[:, received], caption, remark)
