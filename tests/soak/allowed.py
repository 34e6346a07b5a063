"""The losses and changes of mode that a guarantee covers, read from the spec and not the proof."""

from dataclasses import dataclass
from itertools import product

import numpy as np

_SLOPES = 6


@dataclass(frozen=True, eq=False)
class Allowed:
    """An automaton over events, the things that can happen at a sample. It starts in state 0.

    A search wishes for any events. Where a wish is not allowed, another event is taken for it.
    """

    lost: np.ndarray
    """Per event, the bits of the lost channels."""
    mode: np.ndarray
    """Per event, counted from 1."""
    slopes: np.ndarray
    """Per event, the matrix Q of the nonlinearity phi = Q x."""
    taken: np.ndarray
    """Per state and wish, the event."""
    next: np.ndarray
    """Per state and wish, the state after it."""
    span: int
    """The length of run at which the rules bite: the longest burst, or the dwell time."""


def allowed_by(design, random):
    """Return the sequences that this design's worst-case claims are about."""
    spec, loss = design.spec, design.spec.loss
    if design.method == "switched-uio":
        return _dwelling(len(spec.mode), design.dwell)
    if design.method == "descriptor":
        return _successions(spec, design.plant, random)
    if design.method == "renewal":
        return losses(spec, design.plant.outputs, design.certified_lost, 0)
    return losses(spec, design.plant.outputs, loss.max_lost or 0, loss.max_burst or 0)


def group_bits(spec, outputs):
    """Return the bits of each group of channels that can be lost."""
    groups = [list(names) for names in spec.loss.groups or ()]
    listed = {*(spec.loss.reliable or ()), *(name for names in groups for name in names)}
    groups += [[name] for name in outputs if name not in listed]
    return [sum(1 << outputs.index(name) for name in names) for names in groups]


def losses(spec, outputs, max_lost, max_burst):
    """Return bursts of more than `max_lost` groups for `max_burst` samples. Event 0 loses none.

    With every set allowed, bit i of an event says that group i of `group_bits` is lost.
    """
    groups = group_bits(spec, outputs)
    sets = [s for s in range(1 << len(groups)) if max_burst or s.bit_count() <= max_lost]
    lost = np.array([sum(bits for i, bits in enumerate(groups) if s >> i & 1) for s in sets])
    in_burst = np.array([s.bit_count() > max_lost for s in sets])
    burst = np.arange(max_burst + 1)[:, None]
    taken = np.where(in_burst & (burst == max_burst), 0, np.arange(len(sets)))
    following = np.where(in_burst[taken], burst + 1, 0)
    return Allowed(lost, np.ones_like(lost), np.zeros(0), taken, following, max(max_burst, 1))


def _dwelling(modes, dwell):
    """Return switches `dwell` apart. State 1 + wait modes + mode must wait so many samples."""
    wait, mode = np.divmod(np.arange(dwell * modes)[:, None], modes)
    wishes = np.arange(modes)
    taken = np.where(wait > 0, mode, wishes)
    following = 1 + np.where(taken == mode, np.maximum(wait - 1, 0), dwell - 1) * modes + taken
    taken, following = np.vstack([wishes, taken]), np.vstack([1 + wishes, following])
    return Allowed(0 * wishes, 1 + wishes, np.zeros(0), taken, following, dwell)


def _successions(spec, plant, random):
    """Return the modes in the order of `next`, each with some phi that is as steep as allowed."""
    successors = [mode.next for mode in spec.mode] if spec.mode else [None]
    slopes = np.zeros((1, 0, len(plant.states)))
    if terms := plant.H.shape[1]:
        slopes = random.normal(size=(_SLOPES, terms, len(plant.states)))
        # Just under the constant, as the caller's phi is rounded too.
        slopes *= 0.999999 * spec.nonlinearity.lipschitz / _norms(slopes)
        slopes = np.concatenate([slopes, -slopes])
    mode, slope = np.array(list(product(range(len(successors)), range(len(slopes))))).T
    rows = [mode]
    for listed in successors:
        rows.append(np.where(np.isin(mode + 1, listed), mode, listed[0] - 1) if listed else mode)
    taken = np.array(rows) * len(slopes) + slope
    return Allowed(0 * mode, 1 + mode, slopes[slope], taken, 1 + np.array(rows), 1)


def _norms(matrices):
    return np.linalg.matrix_norm(matrices, ord=2, keepdims=True)
