"""The guarantee's table, wherever it is shown."""

import re

import pytest

from support.designs import design_of
from support.edits import edited
from swobs._cli.commands.designs import design_outcome
from swobs.codegen.c.emit import emit
from swobs.codegen.lowering import lower
from swobs.designer.guarantee import decay_table, format_figure


@pytest.mark.parametrize("name", ["dc_motor", "multirate", "switched", "descriptor", "interval"])
def test_the_terminal_the_notebook_and_the_header_show_the_same_table(name):
    design = design_of(name)
    table = design.guarantee_table()
    for text in ("\n".join(design_outcome(design).lines), repr(design), emit(lower(design)).header):
        assert all(line in text for line in table.lines())
        words = " ".join(re.sub(r"\n \*", " ", text).split())
        assert all(sentence in words for sentence in table.legend)
        assert all(words.index(each) < words.index("worst found") for each in design.warnings)
    cells = re.findall(r"<td[^>]*right[^>]*>([^<]*)", design._repr_html_())
    assert cells[3:] == [cell for _, *row in table.rows for cell in row]


def test_the_rows_are_the_saved_figures():
    design = design_of("dc_motor")
    bounds, rows = design.bounds, design.guarantee_table().rows
    for (_, *cells), figure in zip(
        rows, [bounds.halving, bounds.overshoot, *bounds.errors], strict=False
    ):
        shown = [None if cell == "-" else float(cell.replace(",", "")) for cell in cells]
        assert shown == [figure.typical, figure.found, figure.proved]
    assert len(rows) == 3 + len(design.plant.states + design.plant.disturbances)
    assert design_outcome(design).data["bounds"]["halving"]["proved"] == bounds.halving.proved


def test_what_is_not_proved_or_left_out_is_said():
    renewal = design_of("aircraft", observer={"method": "renewal"}).guarantee_table()
    assert renewal.rows[-2][::3] == ("error in rudder_fault", "not proved")
    assert "Give their sizes under [range]" in renewal.legend[-1]
    assert "gives no [noise]" in design_of("descriptor").guarantee_table().legend[-1]
    partly = design_of("multirate", range={"x1": [-1, 1], "u1": [0, 1]}).guarantee_table()
    assert 'size of "x2" and "x3", for which there is no [range]' in partly.legend[-1]


def test_a_design_with_no_bounds_has_the_row_that_its_decay_gives():
    table = edited(design_of("dc_motor"), bounds=None, decay=0.99).guarantee_table()
    assert table.rows == [("each further halving (s)", "-", "-", "0.069")]
    assert "design it again" in table.legend[0]


def test_a_bound_is_never_shown_as_less():
    assert decay_table("", 0.9999, 1.0, "").rows[0][3] == "6,940"  # 6,931.1 samples
    assert decay_table("", 0.0, 0.12345, "").rows[0][3] == "0.12345"
    design = design_of("dc_motor")
    overshoot = design.bounds.overshoot.model_copy(update={"proved": 100.4})
    design = edited(design, bounds=design.bounds.model_copy(update={"overshoot": overshoot}))
    assert design.guarantee_table().rows[1][3] == "100.4"
    assert [*map(format_figure, (999.7, 0.012345, 1.55e7))] == ["1,000", "0.0123", "1.55e+07"]
