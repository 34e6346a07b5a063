"""observer.sigma as it is saved: the tables from which each estimate's standard deviation is read.

A standard deviation has two parts. The *base* is that under typical traffic, per stage of the
start-up. The *excess* is the largest that any of a few outages causes, while it lasts and while the
error recovers from it. They are joined as the root of the sum of squares, to within 8 %.

The tables are estimates for the spec's noise. Nothing but their form is checked.
"""

import numpy as np

from swobs.designer.arrays import Array, Flags, Indices, SavedArray
from swobs.designer.design import LossDesign
from swobs.designer.errors import CheckError
from swobs.designer.methods.dropout.startup import MAX_LENGTH, SavedTable, StartUp, tick

SMALLER_SHARE = 0.3125
"""The larger of a and b, plus this share of the smaller, stands for sqrt(a^2 + b^2)."""


class OutageTable(SavedTable):
    """The excess from a run of samples in which all of `channels` are lost.

    Both of its tables are timed: a row lasts for its length, or for ever if that is 0.
    """

    channels: list[int]
    growth: SavedArray
    """The excess, by the length of the run so far. Row 0 is zero."""
    growth_lengths: list[int]
    recovery: SavedArray
    """Curves of the excess after a run, each with a peak of 1 and a last row of zeros."""
    recovery_lengths: list[int]
    peak: SavedArray
    """Per row of `recovery`, the peak of what is left of its curve."""
    curve: list[int]
    """Per row of `growth`, the first row of the curve that follows a run which ends there."""
    scale: SavedArray
    """Per row of `growth`, the factor on that curve. It starts if that is above what is left."""

    def excess(self, used: Flags, early: Flags) -> Array:
        """Return the excess at each sample. An `early` one begins no recovery."""
        found = np.empty((len(used), self.growth.shape[1]))
        run = waited = row = recovered = 0
        scale = 0.0
        for k, is_out in enumerate(np.logical_not(used[:, self.channels].any(axis=1)).tolist()):
            if is_out:
                run, waited = tick(run, waited, self.growth_lengths)
            else:
                row, recovered = tick(row, recovered, self.recovery_lengths)
                if not early[k] and self.scale[run] > scale * self.peak[row]:
                    row, recovered, scale = self.curve[run], 0, self.scale[run]
                run = waited = 0
            found[k] = np.maximum(self.growth[run], scale * self.recovery[row])
        return found


class SigmaTables(SavedTable):
    """Every row has the states in the spec's coordinates, and then the disturbances if tracked."""

    initial: SavedArray
    """Before the first sample."""
    base: SavedArray
    """A row per stage, then the steady one, then one per early stage for a sample with a loss."""
    outages: list[OutageTable]

    def at(self, used: Flags, stages: Indices, early_stages: int) -> Array:
        """Return a row per sample, from the channels that were used and the stage of each."""
        early = stages < early_stages
        rows = stages + (len(self.base) - early_stages) * (early & ~used.all(axis=1))
        base, excess = self.base[rows], np.zeros(self.base.shape[1])
        for outage in self.outages:
            excess = np.maximum(excess, outage.excess(used, early))
        return np.asarray(np.maximum(base, excess) + SMALLER_SHARE * np.minimum(base, excess))


def check_sigma(
    sigma: SigmaTables, design: LossDesign, start_up: StartUp | None, size: int
) -> None:
    """Raise CheckError unless the tables are well formed for so many estimates."""

    def require(name: str, values: Array, *shape: int) -> None:
        design.require_coefficients(f"sigma.{name}", values, shape)
        if (values < 0).any():
            raise CheckError(f"sigma.{name} holds a negative number.")

    require("initial", sigma.initial, size)
    require("base", sigma.base, 1 + (start_up.stages + start_up.early if start_up else 0), size)
    for outage in sigma.outages:
        runs, rows = len(outage.growth_lengths), len(outage.recovery_lengths)
        require("growth", outage.growth, runs, size)
        require("scale", outage.scale, runs)
        require("recovery", outage.recovery, rows, size)
        require("peak", outage.peak, rows)
        for lengths in (outage.growth_lengths, outage.recovery_lengths):
            if lengths[-1:] != [0] or not 0 <= min(lengths) <= max(lengths) <= MAX_LENGTH:
                raise CheckError(f"sigma needs lengths from 0 to {MAX_LENGTH:,} that end in 0.")
        channels = range(len(design.plant.outputs))
        if len(outage.curve) != runs or not set(outage.curve) <= set(range(rows)):
            raise CheckError("sigma.curve needs a row of recovery for each row of growth.")
        if not outage.channels or not set(outage.channels) <= set(channels):
            raise CheckError("sigma.channels must list outputs of the plant.")
