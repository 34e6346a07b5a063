"""Run a long linear recursion with few passes of Python, by taking its stretches side by side."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from swobs.designer.arrays import Array, Indices

Step = Callable[[Indices, Array, Array], tuple[Array, Array]]
"""From some samples' numbers, states and inputs, their outputs and next states.

All four are stacks with a matrix per sample, and the step is linear in each column.
"""


def stretches_of(count: int) -> Indices:
    """Return the samples' numbers, with a column per stretch. The last is repeated to fill up."""
    length = isqrt(count - 1) + 1
    numbers = np.arange(-(-count // length) * length)
    return np.minimum(numbers, count - 1).reshape(-1, length).T


def responses(step: Step, start: Array, inputs: Array) -> Array:
    """Return the outputs. They and `inputs` are indexed by sample, entry and run.

    A first pass finds how each stretch maps its first state to its last. That gives every
    stretch its true first state, from which a second pass runs them all again.
    """
    numbers, (size, runs) = stretches_of(len(inputs)), start.shape
    stretches = numbers.shape[1]
    maps: Array = np.tile(np.eye(size, runs + size, runs), (stretches, 1, 1))
    padded = np.zeros((stretches, inputs.shape[1], runs + size))
    for samples in numbers:
        padded[:, :, :runs] = inputs[samples]
        _, maps = step(samples, maps, padded)
    starts = [start]
    for each in maps[:-1]:
        starts.append(each[:, :runs] + each[:, runs:] @ starts[-1])
    states, outputs = np.array(starts), []
    for samples in numbers:
        output, states = step(samples, states, inputs[samples])
        outputs.append(output)
    return np.stack(outputs, axis=1).reshape(numbers.size, -1, runs)[: len(inputs)]
