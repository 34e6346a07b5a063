"""observer.sigma of a dropout observer as statements: follow each outage, and read the tables."""

import numpy as np

from swobs.codegen.ir import (
    Assign,
    Block,
    Comment,
    Expression,
    If,
    Lookup,
    Pick,
    Span,
    Sum,
    Term,
    Vector,
    Word,
    equal,
    select,
)
from swobs.codegen.lowering.dropout_startup import StartUpStages, tick
from swobs.codegen.lowering.frame import sigma_outputs
from swobs.codegen.lowering.statements import copy, tabled
from swobs.codegen.lowering.switching import LOST, channel_mask
from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.dropout.sigma import SMALLER_SHARE, OutageTable, SigmaTables
from swobs.designer.model.losses import Losses
from swobs.designer.wording import join_words


class SigmaLookup:
    """The outputs and the memory that `SigmaTables` needs, for these estimates."""

    def __init__(
        self,
        tables: SigmaTables,
        losses: Losses,
        estimates: tuple[Vector, ...],
        start_up: StartUpStages | None,
    ) -> None:
        self._tables, self._start_up = tables, start_up
        self.outputs = sigma_outputs(*estimates)
        self._labels = tuple(label for each in estimates for label in each.labels)
        self._outages = [_Outage(each, i + 1, losses) for i, each in enumerate(tables.outages)]
        self.vectors = tuple(each.scale for each in self._outages if each.recovers)
        self.words = tuple(word for each in self._outages for word in each.words)

    def init(self) -> Block:
        """Return the statements that give the outputs their values before the first sample."""
        return tuple(
            Sum(output[:], (Term(self._tables.initial[place, None], None),))
            for output, place in self._places()
        )

    def read(self) -> Block:
        """Return the statements that bring the outputs up to date with this sample."""
        sigma = Vector("sigma", self._labels, "the standard deviations")
        excess = Vector("outage_sigma", self._labels, "the most that any outage adds")
        block = [
            Comment("The standard deviations under typical losses."),
            *self._base(sigma[:]),
            *[Sum(excess[:], ())] * bool(self._outages),
        ]
        for outage in self._outages:
            block += outage.follow(excess, self._start_up)
        if self._outages:
            block.append(Comment("Join the two, nearly as the root of the sum of their squares."))
            for a, b in zip(sigma[:].entries, excess[:].entries, strict=True):
                block.append(Assign(a, select(a > b, a + b * SMALLER_SHARE, b + a * SMALLER_SHARE)))
        return (*block, *(copy(output[:], sigma[place]) for output, place in self._places()))

    def _base(self, sigma: Span) -> Block:
        base, start_up = self._tables.base[:, :, None], self._start_up
        if start_up is None:
            return (Sum(sigma, (Term(base[0], None),)),)
        row, stage = Word("sigma_row", "of the table of sigmas", len(base) - 1), start_up.stage
        after_loss = stage + (start_up.table.stages + 1)
        doc = "The sigmas per stage, then the steady ones, then per early stage after a loss."
        return (
            Assign(row, select(start_up.is_early & (start_up.case > 0), after_loss, stage)),
            Sum(sigma, (Term(tabled("base_sigma", base, row, doc), None),)),
        )

    def _places(self) -> list[tuple[Vector, slice]]:
        ends = np.cumsum([len(output) for output in self.outputs]).tolist()
        return [
            (each, slice(end - len(each), end))
            for each, end in zip(self.outputs, ends, strict=True)
        ]


class _Outage:
    """The words that follow one `OutageTable`."""

    def __init__(self, table: OutageTable, number: int, losses: Losses) -> None:
        self._table, self._name = table, f"outage{number}"
        self._what = f"outage of {join_words([losses.channels[i] for i in table.channels])}"
        mask = channel_mask(losses, table.channels)
        self._is_out = equal(LOST & mask, mask)
        name, runs, rows = self._name, len(table.growth), len(table.recovery)
        self._run = Word(f"{name}_run", f"the row for the present {self._what}", runs - 1)
        self._waited = Word(f"{name}_waited", "samples in that row")
        self._row = Word(f"{name}_recovery", "the row of the recovery from the last one", rows - 1)
        self._recovered = Word(f"{name}_recovered", "samples in that row")
        self.scale = Vector(f"{name}_scale", ("scale",), "the factor on that recovery")
        self.recovers = rows > 1
        self.words = (self._run, self._waited, *(self._row, self._recovered) * self.recovers)

    def follow(self, excess: Vector, start_up: StartUpStages | None) -> Block:
        """Return the statements that take in this sample, and raise `excess` to the outage's."""
        table, run, own = self._table, self._run, Vector("own_sigma", excess.labels)
        raised = tuple(
            Assign(most, select(each > most, each, most))
            for most, each in zip(excess[:].entries, own[:].entries, strict=True)
        )
        growth = self._pick(
            "growth", table.growth, run, "What it adds to the sigmas, by its length"
        )
        during = (
            *tick(run, self._waited, table.growth_lengths, f"row of an {self._what}"),
            Sum(own[:], (Term(growth, None),)),
            *raised,
        )
        after = (*self._recover(start_up), Assign(run, 0), Assign(self._waited, 0))
        block = (Comment(f"An {self._what}."), If(self._is_out, during, after, rare=True))
        if not self.recovers:
            return block
        curve = self._pick("curves", table.recovery, self._row, "What it adds afterwards")
        doc = f"Whether the error still recovers from an {self._what}, by row."
        is_left = Lookup(f"{self._name}_is_left", np.sign(table.peak).astype(int), self._row, doc)
        return (*block, If(is_left > 0, (Sum(own[:], (Term(curve, self.scale[0]),)), *raised)))

    def _recover(self, start_up: StartUpStages | None) -> Block:
        """Return the statements that move the recovery on, or begin a larger one."""
        if not self.recovers:
            return ()
        table, run, row, scale = self._table, self._run, self._row, self.scale[0]
        new, left = Vector("peaks", ("new", "left"), "of this recovery, and of the last")[:].entries
        scales = self._pick("scales", table.scale, run, "The size of the recovery, by its length")
        peak = self._pick("peak", table.peak, row, "The peak of the recovery that is still to come")
        sizes = (Sum(new, (Term(scales, None),)), Sum(left, (Term(peak, scale),)))
        doc = f"The first row of the recovery from an {self._what}, by its length."
        first = Lookup(f"{self._name}_curve", np.array(table.curve), run, doc)
        begin = (Assign(row, first), Assign(self._recovered, 0), Assign(scale, new))
        has_ended = run > 0
        if start_up:
            has_ended &= start_up.stage > start_up.table.early - 1
        return (
            *tick(row, self._recovered, table.recovery_lengths, "row of the recovery"),
            If(has_ended, (*sizes, If(new > left, begin))),
        )

    def _pick(self, name: str, rows: Array, index: Expression, doc: str) -> Matrix | Pick:
        columns = rows.reshape(len(rows), -1, 1)
        return tabled(f"{self._name}_{name}", columns, index, f"An {self._what}. {doc}.")
