"""The gains on the page, read by their names, are those that the observer applies."""

from dataclasses import replace

import numpy as np
import pytest

from support.designs import design_of
from swobs._report.page import gain_table, group_gains
from swobs._report.tables import matrix_table
from swobs.designer.listing import NamedGain
from swobs.designer.model.samples import Samples


def tables_of(design):
    return [(gain.group, gain_table(gain)) for gain in design.listing().gains]


def response(design, table, output, steps=1, at=0, modes=None):
    """Return the estimates for a unit pulse on one output, while only the table's arrive."""
    plant = design.plant
    y = np.tile([0.0 if name in table.columns else np.nan for name in plant.outputs], (steps, 1))
    y[at, plant.outputs.index(output)] = 1
    samples = Samples(np.zeros((steps, len(plant.inputs))), y, mode=modes and np.array(modes))
    return np.hstack(list(design.textbook(samples).values()))


def assert_column(table, output, expected):
    shown = [float(row[1 + table.columns.index(output)]) for row in table.rows]
    np.testing.assert_allclose(shown, expected[: len(shown)], rtol=1e-3, atol=1e-12)


def test_a_loss_sets_table_is_the_first_correction_under_its_lost_bits():
    design = design_of("aircraft")
    tables, plant = [table for _, table in tables_of(design)], design.plant
    for table in tables:
        lost = sum(1 << i for i, name in enumerate(plant.outputs) if name not in table.columns)
        assert table.remark.split(",")[0] == f"lost = 0x{lost:X}"
        assert tuple(row[0] for row in table.rows) == plant.states + plant.disturbances
        for output in table.columns:
            assert_column(table, output, response(design, table, output)[0])
    assert len({tuple(table.columns) for table in tables}) == 16


def test_a_phases_table_is_the_response_to_a_pulse_at_that_phase():
    design = design_of("multirate")
    tables = [table for _, table in tables_of(design)]
    assert [len(table.columns) for table in tables] == [2, 0, 1, 1, 1, 0]
    for phase, table in enumerate(tables):
        for output in table.columns:
            assert_column(table, output, response(design, table, output, phase + 2, phase)[-1])


@pytest.mark.parametrize(
    ("name", "group", "letter", "modes"),
    [("switched", "Mode 2", "V", [2, 1]), ("descriptor", "Mode 1, then mode 2", "N", [1, 2])],
)
def test_a_modes_table_is_the_response_to_the_newest_sample(name, group, letter, modes):
    design = design_of(name)
    (table,) = (one for title, one in tables_of(design) if (title, one.corner) == (group, letter))
    for output in table.columns:
        at_rest = replace(table, columns=design.plant.outputs)
        assert_column(table, output, response(design, at_rest, output, 2, 1, modes)[-1])


def test_an_interval_rule_with_no_measurement_is_the_modes_own_equation():
    table = dict(tables_of(design_of("interval")))["The box of mode 2"]
    cells = dict(zip(table.columns, table.rows[0][1:], strict=True))
    assert [cells[f"{name} [k-1]"] for name in ("x1", "x2", "u1")] == ["0.4", "0.2", "4"]


def test_large_tables_are_folded_and_what_cannot_fit_is_named():
    def gains(rows):
        matrix = "K", ["x"] * rows, ["y"] * 5, np.ones((rows, 5))
        return (NamedGain(f"{n} lost", *matrix) for n in sorted(s.bit_count() for s in range(1024)))

    groups, left_out = group_gains(gains(32))
    assert (sum(len(group.tables) for group in groups), left_out) == (1024, None)
    assert [group.title for group in groups if group.is_open] == ["0 lost"]
    groups, left_out = group_gains(gains(100))
    assert (groups[-1].title, left_out) == ("4 lost", "5 lost")


def test_a_wide_matrix_is_cut_into_pieces_that_keep_each_number_under_its_names():
    table = matrix_table("A", "ab", [str(j) for j in range(23)], [range(23), range(23)])
    assert [len(piece.columns) for piece in table.pieces] == [10, 10, 3]
    for piece in table.pieces:
        assert piece.rows == [("a", *piece.columns), ("b", *piece.columns)]
