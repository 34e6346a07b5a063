"""How large a problem the designer takes on. Sizes, not clocks, decide: a design must repeat."""

import math

from swobs.designer.dropout.table import MOST_MEMORY_STATES, bytes_for
from swobs.designer.dropout.task import Task
from swobs.designer.errors import InputError
from swobs.designer.graph import Graph

_DEFAULT_TABLE_BYTES = 16384
_MOST_BURST = 250
_MOST_UNKNOWNS = 4000
"""Entries of Lyapunov matrices. Their Newton system is dense."""
_UNKNOWNS_WITH_MEMORY = 1500
_UNKNOWNS_UNCERTIFIED = 700
"""Fewer, since a round that fails to reach the decay takes ten times the steps."""
_SDP_WORK = 3e8
_USUAL_WORK = 2e10
_MOST_WORK = 1.5e11
"""Roughly the floating-point operations of one Newton step."""


def require_practical(task: Task) -> None:
    """Refuse at once a spec that is too large to design, or whose table cannot fit its budget."""
    losses, size = task.losses, len(task.model.Az)
    if not losses.sustainable.all() and losses.max_burst > (longest := longest_burst(task)):
        way_out = "Lower loss.max_lost, or list channels under loss.groups or loss.reliable."
        if longest >= 0:
            way_out = f"The limit for this plant and these channels is {longest}."
        raise InputError(
            f"With {size} states to estimate, {len(losses.groups)} channels that can be lost and "
            f"loss.max_lost = {losses.max_lost}, loss.max_burst = {losses.max_burst} is too large "
            f"a problem. {way_out}"
        )
    budget, least = task.spec.observer.table_bytes, bytes_for(losses, size, task.spec.type, 1)
    if budget is not None and budget < least:
        raise InputError(
            f"observer.table_bytes is {budget}, but the smallest table takes {least}. Raise it, "
            "or list channels under loss.groups or loss.reliable."
        )


def longest_burst(task: Task) -> int:
    """Return the longest burst whose problem is practical, or -1 if there is none."""
    losses = task.losses
    loops = int(losses.sustainable.sum()) if task.spec.observer.pole_radius else 0
    needed = max(loops, math.comb(len(losses.groups), losses.max_lost)) + 1
    practical = (
        burst
        for burst in range(_MOST_BURST + 1)
        if (burst + 1 + loops) * _width(task) <= _MOST_UNKNOWNS
        and needed * _entry_work(task, burst) <= _MOST_WORK
    )
    return max(practical, default=-1)


def joint_entries(task: Task) -> int:
    """Return how many entries of the table to optimise together with the certificate."""
    burst = 0 if task.losses.sustainable.all() else task.losses.max_burst
    return int(_USUAL_WORK / _entry_work(task, burst))


def memory_states(task: Task) -> int:
    """Return the most states that the memory may have."""
    budget = task.spec.observer.table_bytes
    each = bytes_for(task.losses, len(task.model.Az), task.spec.type, 2) // 2
    fitting = (_DEFAULT_TABLE_BYTES if budget is None else budget) // each
    return max(1, min(fitting, joint_entries(task) // task.losses.count, MOST_MEMORY_STATES))


def fits_with_memory(task: Task, graph: Graph, is_certified: bool) -> bool:
    """Return whether a graph is small enough for one of several rounds of growing the memory."""
    most = _UNKNOWNS_WITH_MEMORY if is_certified else _UNKNOWNS_UNCERTIFIED
    return graph.nodes * _width(task) <= most


def suits_sdp(task: Task, graph: Graph) -> bool:
    """Return whether a general solver gets through this graph's SDP in seconds."""
    return len(graph.label) * (4 * _width(task)) ** 3 <= _SDP_WORK


def _width(task: Task) -> int:
    size = len(task.model.Az)
    return size * (size + 1) // 2


def _entry_work(task: Task, burst: int) -> float:
    """Return the work of eliminating one entry: a matrix product, and the passes over memory."""
    rows, gains = (burst + 1) * _width(task), task.model.Cz.size
    return rows**2 * gains + 300 * (rows + (burst + 1) * gains) * gains + gains**3 + 1e6
