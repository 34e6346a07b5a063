"""Typical traffic: each group of channels is lost by a two-state Markov chain of its own.

This is Gilbert's model ("Capacity of a burst-noise channel", 1960). A chain is given by its rate
and by the correlation between one sample's loss and the next, which is 0 for independent losses.
"""

from collections.abc import Callable

import numpy as np

from swobs.designer.arrays import Array, Flags

_INDEPENDENT = 1e-9
"""A smaller correlation is the rounding of mean_burst = 1 / (1 - rate)."""


def least_mean_burst(rates: Array) -> Array:
    """Return the shortest mean burst at each rate: bursts are at least one sample apart."""
    return np.maximum(1.0, rates / (1 - rates))


def correlations_of(rates: Array, mean_bursts: Array) -> Array:
    """Return the correlations at which a run of losses lasts `mean_bursts` samples on average."""
    correlations = 1 - 1 / (mean_bursts * (1 - rates))
    return np.where((rates > 0) & (np.abs(correlations) > _INDEPENDENT), correlations, 0.0)


def loss_chances(rates: Array, correlations: Array) -> Array:
    """Return per group the chance of a loss after a sample received, and after one lost."""
    after = np.arange(2) - rates[:, None]
    return np.clip(rates[:, None] + correlations[:, None] * after, 0.0, 1.0)


def chain_source(rates: Array, correlations: Array) -> Callable[[np.random.Generator, int], Flags]:
    """Return a source of losses per sample and group. Each call goes on where the last ended."""
    chances = loss_chances(rates, correlations)
    last: Flags | None = None

    def draw(random: np.random.Generator, rows: int) -> Flags:
        nonlocal last
        if last is None:
            last = random.random(len(rates)) < rates
        # Most draws give one outcome whatever came before. Each of the others repeats the sample
        # before it, or reverses it if the correlation is negative.
        if_received, if_lost = random.random((rows, len(rates))) < chances.T[:, None]
        outcomes = np.vstack([last, if_lost])
        row = np.arange(rows + 1)[:, None]
        settled = np.maximum.accumulate(row * (outcomes == np.vstack([last, if_received])))
        reverses = (correlations < 0) & ((row - settled) % 2 == 1)
        lost: Flags = np.take_along_axis(outcomes, settled, axis=0) ^ reverses
        last = lost[-1]
        return lost[1:]

    return draw
