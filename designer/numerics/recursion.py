"""Run a long linear recursion as a blocked parallel scan.

N samples are split into sqrt(N) blocks, which NumPy steps through side by side. That takes about 3
sqrt(N) passes of Python in place of N.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from swobs.designer.arrays import Array, Indices

LinearStep = Callable[[Indices, Array, Array], tuple[Array, Array]]
"""(sample numbers, states, inputs) -> (outputs, next states).

All are stacks with one item per block, and the step is linear in each column.
"""


def split_into_blocks(count: int) -> Indices:
    """Return the sample numbers with a column per block, padded by repeating the last."""
    length = isqrt(count - 1) + 1
    numbers = np.arange(-(-count // length) * length)
    return np.minimum(numbers, count - 1).reshape(-1, length).T


def run_recursion(step: LinearStep, start: Array, inputs: Array) -> Array:
    """Return the outputs. They and `inputs` are indexed by sample, entry and run.

    A first pass finds the affine map from each block's first state to its last. That gives every
    block its true first state, from which a second pass runs them all again.
    """
    numbers, (size, runs) = split_into_blocks(len(inputs)), start.shape
    blocks = numbers.shape[1]
    maps: Array = np.tile(np.eye(size, runs + size, runs), (blocks, 1, 1))
    padded = np.zeros((blocks, inputs.shape[1], runs + size))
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
