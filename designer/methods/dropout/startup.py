"""The start-up as it is saved: the gains that take an observer from [start] to its steady table.

It is an automaton of stages. In the *early* stages a sample can shrink the error by orders of
magnitude, and only a gain for that very history of losses does so. There the stage follows the
losses, and its gain replaces the steady one. The *late* stages follow each other in time, and add
a fading gain to the steady one.

No certificate covers these gains. What `check_start_up` proves is that they come to an end.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.arrays import Flags, Indices, SavedArray, SavedIndices
from swobs.designer.design import LossDesign
from swobs.designer.errors import CheckError
from swobs.designer.model.losses import Losses

MAX_LENGTH = 2**31
"""The most samples that one row of a table may last, so that a word can count them."""


class SavedTable(BaseModel):
    """A part of a design file."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class StartUp(SavedTable):
    """The stages, early ones first. The number after the last stands for the steady table.

    Only covered samples count towards `patience` and `lengths`, so an outage holds the start-up.
    """

    gains: SavedArray
    """The distinct gain matrices. The columns of lost channels are skipped."""
    row: SavedIndices
    """Per stage and loss case, the entry of `gains`."""
    following: SavedIndices
    """Per early stage and loss case, the next stage."""
    patience: int
    """After so many samples in early stages, the first late one follows whatever was lost."""
    lengths: list[int]
    """The samples that each late stage lasts."""

    @property
    def early(self) -> int:
        """The number of early stages."""
        return len(self.following)

    @property
    def stages(self) -> int:
        """The number of all stages."""
        return len(self.row)

    @property
    def longest(self) -> int:
        """The most covered samples that the start-up can take."""
        return self.patience + sum(self.lengths)

    def stages_at(self, losses: Losses, lost: Flags, earlier: int = 0) -> Indices:
        """Return the stage in force at each sample, after so many `earlier` ones with no loss."""
        following, lengths = self.following.tolist(), [0] * self.early + self.lengths + [0]
        stage = waited = 0

        def move(case: int, counts: bool) -> None:
            nonlocal stage, waited
            if stage < self.early:
                stage, waited = following[stage][case], waited + counts
                if stage >= self.early or waited >= self.patience:
                    stage, waited = max(stage, self.early), 0
            elif counts:
                stage, waited = tick(stage, waited, lengths)

        while earlier and stage < self.stages:
            skipped = min(max(lengths[stage] - 1, 0), earlier - 1)
            waited, earlier = waited + skipped, earlier - skipped - 1
            move(0, True)
        found = np.full(len(lost), self.stages)
        samples = zip(cases_of(losses, lost).tolist(), _covered(losses, lost).tolist(), strict=True)
        for k, (case, counts) in enumerate(samples):
            if stage == self.stages:
                break
            found[k] = stage
            move(case, counts)
        return found


def tick(row: int, waited: int, lengths: Sequence[int]) -> tuple[int, int]:
    """Return a timed table's row, and the samples spent in it, a sample later.

    A row whose length is 0 lasts for ever.
    """
    return (row, waited + 1) if waited + 1 < lengths[row] else (row + (lengths[row] > 0), 0)


def case_arrivals(losses: Losses) -> Flags:
    """Return per loss case and channel whether it is used.

    The *cases* are the loss sets and then, if a channel is reliable, its loss, which leaves none.
    """
    return np.pad(losses.received, ((0, int(bool(losses.reliable))), (0, 0)))


def cases_of(losses: Losses, lost: Flags) -> Indices:
    """Return the loss case of each row of lost channels."""
    sets, served = losses.sets_of(lost)
    return np.where(served, sets, losses.count)


def burst_limits(losses: Losses) -> Indices:
    """Return per loss case the length that a burst must be short of, before it, to be covered."""
    return np.pad(losses.max_burst + losses.sustainable, (0, int(bool(losses.reliable))))


def check_start_up(start_up: StartUp, design: LossDesign, size: int) -> None:
    """Raise CheckError unless the tables are well formed for a z of this size, and so finite."""
    cases, channels = case_arrivals(design.losses).shape
    rows = start_up.gains.shape[:1]
    design.require_coefficients("start_up.gains", start_up.gains, (*rows, size, channels))
    tables = start_up.row, start_up.following
    if any(each.shape[1:] != (cases,) or not each.size for each in tables):
        raise CheckError(f"start_up.row and start_up.following need rows of {cases} entries.")
    if start_up.stages != start_up.early + len(start_up.lengths):
        raise CheckError("start_up needs a length for each stage that is not an early one.")
    if min(each.min() for each in tables) < 0 or (
        start_up.row.max() >= len(start_up.gains) or start_up.following.max() > start_up.stages
    ):
        raise CheckError("start_up leads to a gain or a stage that it does not have.")
    if not all(1 <= length <= MAX_LENGTH for length in (start_up.patience, *start_up.lengths)):
        raise CheckError(
            "The start-up is not proved to end: start_up.patience and each of start_up.lengths "
            f"must be from 1 to {MAX_LENGTH:,}."
        )


def _covered(losses: Losses, lost: Flags) -> Flags:
    """Return per sample whether it is within loss.max_lost and loss.max_burst."""
    k = np.arange(len(lost))
    last_sustainable = np.maximum.accumulate(
        np.where(losses.sustainable[losses.sets_of(lost)[0]], k, -1)
    )
    before = np.append(0, k - last_sustainable)[:-1].clip(max=losses.max_burst)
    return np.asarray(before < burst_limits(losses)[cases_of(losses, lost)])
