"""The start-up of a dropout observer as statements: its stage, and the gain that it picks."""

from collections.abc import Sequence

import numpy as np

from swobs.codegen.ir import Assign, Block, Comment, Expression, If, Lookup, Pick, Word, select
from swobs.codegen.lowering.statements import tabled
from swobs.codegen.lowering.switching import burst_memory, loss_set_word, received
from swobs.designer.arrays import Matrix
from swobs.designer.methods.dropout.startup import StartUp, burst_limits
from swobs.designer.model.losses import Losses


def tick(row: Word, waited: Word, lengths: Sequence[int], doc: str, first: int = 0) -> Block:
    """Return the statements that move a timed table on by a sample.

    `lengths` are those of the rows from `first` on. A length of 0 is for ever.
    """
    samples, place = np.array(lengths), row - first if first else row
    length = Lookup(f"length_of_{row.name}", samples, place, f"The samples that each {doc} lasts.")
    rows = first + np.arange(len(samples)) + (samples > 0)
    following = Lookup(f"after_{row.name}", rows, place, f"What follows each {doc}.")
    count = Assign(waited, waited + 1)
    return (If(waited + 1 < length, (count,), (Assign(row, following), Assign(waited, 0))),)


class StartUpStages:
    """The words that `StartUp` needs. `stage` is that of the present sample until `move_on`."""

    def __init__(self, table: StartUp, losses: Losses) -> None:
        self.table, self._losses, self._cases = table, losses, len(table.row[0])
        self.stage = Word(
            "stage", f"of the start-up, which is over at {table.stages}", table.stages
        )
        self._waited = Word("waited", "covered samples in this stage, or in all early ones")
        self.memory = (self.stage, self._waited)
        self.case = Word("loss_case", "the loss set, or a reliable channel's loss", self._cases - 1)
        self._counts = Word("counts", "1 if the certificate covers this sample", 1)
        self._row = Word("start_row", "the start-up gain in use", len(table.gains) - 1)
        self.is_early, self.is_starting = self.stage < table.early, self.stage < table.stages

    def classify(self) -> Block:
        """Return the statements that the others need first. They go before the burst monitor."""
        losses = self._losses
        case: Expression = loss_set_word(losses) if losses.groups else 0
        if losses.reliable:
            reliable = losses.channels.index(losses.reliable[0])
            case = select(received(losses, reliable), case, losses.count)
        doc = "Per loss case, the length that a burst must be short of for it to be covered."
        limit = Lookup("burst_limit", burst_limits(losses), self.case, doc)
        (burst,) = burst_memory(losses) or (0,)
        doc = "The start-up gain, per stage and loss case."
        row = Lookup("start_row_of", self.table.row.ravel(), self._entry, doc)
        found = (
            Assign(self.case, case),
            Assign(self._counts, select(limit > burst, 1, 0)),
            Assign(self._row, row),
        )
        idle = tuple(Assign(word, 0) for word in (self.case, self._counts, self._row))
        return (
            Comment("During the start-up, its stage and the losses pick a gain."),
            If(self.is_starting, found, idle, rare=True),
        )

    def column(self, channel: int) -> Matrix | Pick:
        """Return the start-up gain for a channel that has arrived."""
        name, columns = self._losses.channels[channel], self.table.gains[:, :, [channel]]
        return tabled(f"start_gain_{name}", columns, self._row, f"The start-up gain for {name}.")

    def move_on(self) -> Block:
        """Return the statements that take `stage` to that of the next sample."""
        table, stage, waited = self.table, self.stage, self._waited
        doc = "The next stage, per early stage and loss case."
        early = (
            Assign(stage, Lookup("next_stage", table.following.ravel(), self._entry, doc)),
            Assign(waited, waited + self._counts),
            If(self.is_early & (waited > table.patience - 1), (Assign(stage, table.early),)),
            If(stage > table.early - 1, (Assign(waited, 0),)),
        )
        late = If(
            self._counts > 0, tick(stage, waited, [*table.lengths, 0], "late stage", table.early)
        )
        return (
            Comment("The early stages follow the losses, and the late ones the covered samples."),
            If(self.is_early, early, (late,) if table.lengths else ()),
        )

    @property
    def _entry(self) -> Expression:
        return self.stage * self._cases + self.case
