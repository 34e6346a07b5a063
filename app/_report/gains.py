"""Each method's gains, as matrices with named rows and columns, in titled groups."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from swobs._report.spec_tables import phi_names
from swobs._report.tables import TextTable, matrix_table
from swobs.designer.arrays import Matrix
from swobs.designer.design import Design
from swobs.designer.methods.descriptor.design import DescriptorDesign
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.interval.design import IntervalDesign
from swobs.designer.methods.multirate.design import MultirateDesign
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.law import first_branch
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.model.losses import Losses
from swobs.designer.wording import quoted

Gains = Iterator[tuple[str, TextTable]]
"""Each table after the title of its group. A group's tables are consecutive."""
_PHASES_TO_A_GROUP = 16


def gains_of(design: Design) -> tuple[list[str], Gains]:
    """Return the equations in which the gains stand, and the gains. u and y are less offsets."""
    law, tables = _METHODS[type(design)]
    if isinstance(design, DropoutDesign) and len(design.memory) > 1:
        law += "\nK also depends on a memory of earlier losses, which starts in state 0"
    return law.splitlines(), tables(design)


def _dropout(design: DropoutDesign) -> Gains:
    losses, remembers = design.losses, len(design.memory) > 1
    for h, gains in enumerate(design.K):
        for s in _by_number_lost(losses):
            remarks = ["decouples d"] * (s in design.decoupled)
            remarks += [f"next memory state {design.memory[h, s]}"] * remembers
            group, table = _of_loss_set("K", design.model.names, gains[s], losses, s, remarks)
            yield f"Memory state {h}: {group}" if remembers else group, table


def _renewal(design: RenewalDesign) -> Gains:
    plant, losses, infers = design.plant, design.losses, first_branch(design.losses)
    for s in _by_number_lost(losses):
        if infers[s]:
            yield _of_loss_set("M", plant.states, design.M[s], losses, s)
        yield _of_loss_set("L", plant.states + plant.disturbances, design.L[s], losses, s)


def _by_number_lost(losses: Losses) -> list[int]:
    return sorted(range(losses.count), key=int.bit_count)


def _of_loss_set(
    letter: str, rows: Sequence[str], K: Matrix, losses: Losses, s: int, remarks: Sequence[str] = ()
) -> tuple[str, TextTable]:
    """Return the columns of the channels that arrive, under the `lost` that the C is given."""
    received = losses.received[s]
    names = [losses.channels[i] for i in np.flatnonzero(received)]
    mask = sum(1 << int(i) for i in np.flatnonzero(~received))
    remark = ", ".join([f"lost = 0x{mask:X}", *(remarks if names else ["no correction", *remarks])])
    lost = [losses.channels[i] for i in np.flatnonzero(~received)]
    caption = f"Lost: {quoted(lost) if names else 'all'}" if lost else "Nothing lost"
    table = matrix_table(letter, rows, names, K[:, received], caption, remark)
    what = "groups" if any(len(group) > 1 for group in losses.groups) else "channels"
    return f"{s.bit_count()} of {len(losses.groups)} {what} lost", table


def _multirate(design: MultirateDesign) -> Gains:
    plant, due = design.plant, design.schedule.due
    for phase, (L, sampled) in enumerate(zip(design.L, due, strict=True)):
        first = phase - phase % _PHASES_TO_A_GROUP
        group = f"Phases {first} to {min(first + _PHASES_TO_A_GROUP, len(due)) - 1}"
        names = [plant.outputs[i] for i in np.flatnonzero(sampled)]
        caption, remark = f"Phase {phase} of {len(due)}", "" if names else "no sensor is due"
        yield group, matrix_table("L", plant.states, names, L[:, sampled], caption, remark)


def _switched(design: SwitchedDesign) -> Gains:
    plant = design.plant
    rows = {"V": plant.states, "W": plant.states, "J": plant.disturbances}
    for i in range(len(design.modes)):
        for letter in filter(rows.get, rows):
            values = getattr(design, letter)[i]
            yield f"Mode {i + 1}", matrix_table(letter, rows[letter], plant.outputs, values)


def _descriptor(design: DescriptorDesign) -> Gains:
    plant = design.plant
    columns = {"Pi": plant.states, "K": plant.outputs, "N": plant.outputs, "TB": plant.inputs}
    for pair, (i, j) in enumerate(design.task.pairs):
        group = f"Mode {i + 1}, then mode {j + 1}" if design.needs_mode else "Every sample"
        for letter, names in (columns | {"TH": phi_names(design)}).items():
            if names:
                values = getattr(design, letter)[pair]
                yield group, matrix_table(letter, plant.states, names, values)


def _interval(design: IntervalDesign) -> Gains:
    plant = design.plant
    columns = [f"{name} [k-1]" for name in (*plant.states, *plant.inputs, *plant.outputs)]
    columns += [f"{name} [k]" for name in (*plant.outputs, *plant.inputs)]
    groups = {"The global box": design.rules, "The first sample": design.first_rules}
    groups |= {f"The box of mode {j}": rules for j, rules in enumerate(design.bank, 1)}
    for group, rules in groups.items():
        rows, values = [plant.states[i] for i in rules.state], np.hstack([rules.M, rules.gains])
        if rows:
            values = np.column_stack([values, rules.floor])
            yield group, matrix_table("M, G", rows, [*columns, "least margin"], values)


_METHODS: dict[type[Design], tuple[str, Callable[[Any], Gains]]] = {
    DropoutDesign: ("estimate = prediction + K (y - predicted y)", _dropout),
    RenewalDesign: (
        "x = prediction + M (y - predicted y), with at most one channel lost\n"
        "the next prediction, and d, move by L (y - C x - D u)",
        _renewal,
    ),
    MultirateDesign: ("x[k+1] = A x[k] + B u[k] + L (y[k] - C x[k] - D u[k])", _multirate),
    SwitchedDesign: (
        "m = y - D u,  dx = (A - I) x[k] + B u[k],  r = m[k+1] - m[k] - C dx\n"
        "x[k+1] = x[k] + dx + V r + W (m[k] - C x[k]),  and d follows J r",
        _switched,
    ),
    DescriptorDesign: (
        "m = y - D u\nx[k+1] = Pi x[k] + K m[k] + N m[k+1] + TB u[k] + TH phi",
        _descriptor,
    ),
    IntervalDesign: (
        "each row bounds its state by M box[k-1] + G (u[k-1], y[k-1], y[k], u[k]) ± margin\n"
        "a row is used only if its measurements arrived",
        _interval,
    ),
}
