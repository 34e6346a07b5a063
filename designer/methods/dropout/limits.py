"""The largest problems that the dropout designer takes on.

Operation counts decide, and never a clock, so that a design is the same on a slow machine.
"""

import math

from swobs.designer.errors import InputError
from swobs.designer.graph import Graph
from swobs.designer.methods.dropout.design import MAX_MEMORY_STATES, table_size
from swobs.designer.methods.task import LossTask

_DEFAULT_TABLE_BYTES = 16384
_MAX_BURST = 250
_MAX_UNKNOWNS = 4000
"""Entries of Lyapunov matrices. Their Newton system is dense."""
_UNKNOWNS_WITH_MEMORY = 1500
_UNKNOWNS_UNCERTIFIED = 700
"""Fewer, since a round that fails to reach the decay takes ten times the steps."""
_SDP_WORK = 3e8
"""Roughly the floating-point operations of an SDP that is solved in seconds."""
_USUAL_WORK = 2e10
"""Those of one Newton step of the refinement, above which rare entries are left out of it."""
_MAX_WORK = 1.5e11
"""Those of one Newton step, above which a spec is refused."""


def require_practical(task: LossTask) -> None:
    """Refuse at once a spec that is too large to design, or whose table cannot fit its budget."""
    losses, size = task.losses, len(task.model.Az)
    if not losses.sustainable.all() and losses.max_burst > (longest := max_practical_burst(task)):
        way_out = "Lower loss.max_lost, or list channels under loss.groups or loss.reliable."
        if longest >= 0:
            way_out = f"The limit for this plant and these channels is {longest}."
            way_out += (
                " For longer outages, put [[sensor]] tables in the place of [loss], each with its "
                "outage in seconds."
            )
        raise InputError(
            f"With {size} states to estimate, {len(losses.groups)} channels that can be lost and "
            f"loss.max_lost = {losses.max_lost}, loss.max_burst = {losses.max_burst} is too large "
            f"a problem. {way_out}"
        )
    budget, least = task.spec.observer.table_bytes, table_size(losses, size, task.spec.type, 1)
    if budget is not None and budget < least:
        raise InputError(
            f"observer.table_bytes is {budget}, but the smallest table takes {least}. Raise it, "
            "or list channels under loss.groups or loss.reliable."
        )


def max_practical_burst(task: LossTask) -> int:
    """Return the longest burst whose problem is practical, or -1 if there is none."""
    losses = task.losses
    loops = int(losses.sustainable.sum()) if task.spec.observer.pole_radius else 0
    needed = max(loops, math.comb(len(losses.groups), losses.max_lost)) + 1
    practical = (
        burst
        for burst in range(_MAX_BURST + 1)
        if (burst + 1 + loops) * _unknowns_per_node(task) <= _MAX_UNKNOWNS
        and needed * _entry_work(task, burst) <= _MAX_WORK
    )
    return max(practical, default=-1)


def max_joint_entries(task: LossTask) -> int:
    """Return how many entries of the table to optimise together with the certificate."""
    burst = 0 if task.losses.sustainable.all() else task.losses.max_burst
    return int(_USUAL_WORK / _entry_work(task, burst))


def max_memory_states(task: LossTask) -> int:
    """Return the most states that the memory may have."""
    budget = task.spec.observer.table_bytes
    each = table_size(task.losses, len(task.model.Az), task.spec.type, 2) // 2
    fitting = (_DEFAULT_TABLE_BYTES if budget is None else budget) // each
    return max(1, min(fitting, max_joint_entries(task) // task.losses.count, MAX_MEMORY_STATES))


def fits_with_memory(task: LossTask, graph: Graph, is_certified: bool) -> bool:
    """Return whether a graph is small enough for one of several rounds of growing the memory."""
    most = _UNKNOWNS_WITH_MEMORY if is_certified else _UNKNOWNS_UNCERTIFIED
    return graph.nodes * _unknowns_per_node(task) <= most


def suits_sdp(task: LossTask, graph: Graph) -> bool:
    """Return whether a general solver gets through this graph's SDP in seconds."""
    return len(graph.label) * (4 * _unknowns_per_node(task)) ** 3 <= _SDP_WORK


def _unknowns_per_node(task: LossTask) -> int:
    size = len(task.model.Az)
    return size * (size + 1) // 2


def _entry_work(task: LossTask, burst: int) -> float:
    """Return the operations to eliminate one entry's gain from the Newton system."""
    rows, gains = (burst + 1) * _unknowns_per_node(task), task.model.Cz.size
    return rows**2 * gains + 300 * (rows + (burst + 1) * gains) * gains + gains**3 + 1e6
