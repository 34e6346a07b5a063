"""verify on an observer with a gate, a varying delay and a counter of 100,000 samples."""

import re
from contextlib import ExitStack
from functools import cache

import numpy as np

import swobs
from support.c import write_c
from swobs.codegen.host.process import running_each_way
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.verification.trials import Trials
from swobs.codegen.verification.twins import Twins


@cache
def late_design():
    plant = {"time": "continuous", "dt": 0.01, "A": [[0, 1], [0, -0.5]], "B": [[0], [1]]}
    eye = {"period": 0.1, "delay": [0.02, 0.06], "outage": 1000, "gate": 5}
    spec = swobs.make_spec(
        name="late",
        plant=plant | {"C": [[1, 0]]},
        noise={"state": [1e-4, 1e-2], "sensor": 0.01},
        sensor=[{"name": "eye", "outputs": ["y1"], **eye}],
        observer={"sigma": True, "table_bytes": 2500},
    )
    return swobs.design_observer(spec)


def test_every_entry_branch_and_ring_position_is_reached():
    result = swobs.verify_code(late_design(), steps=4000)
    assert (result.mismatches, result.steps) == (0, 4000)
    assert result.steps_needed < 4000
    assert result.entries_reached == result.table_entries > 100
    assert result.branches_reached == result.branches > 20
    assert result.positions_reached == result.ring_positions == 7


def test_too_few_steps_are_admitted():
    result = swobs.verify_code(late_design(), steps=30)
    assert result.entries_reached < result.table_entries
    assert result.steps_needed > result.steps == 30


def with_last_bit_changed(text, table, row):
    """Return the source with the first coefficient of a table's row raised by one ulp."""
    pattern = rf"late_{table}\[\d+\] SWOBS_FLASH.*?/\* *{row} \*/ {{(.*?)f"
    found = re.search(pattern, text, re.DOTALL)
    value = np.nextafter(np.float32(found[1]), np.float32(np.inf))
    return f"{text[: found.start(1)]}{value:.9e}{text[found.end(1) :]}"


def test_edits_that_only_a_rare_state_shows_are_caught(tmp_path):
    design = late_design()
    program, (table,) = lower(design), design.tables
    text = (tmp_path / write_c(program, tmp_path)).read_text()
    far, edge = table.rows[0, 0, -2], table.edges[-1]
    assert edge >= 100_000
    slot = "obs->eye_past[eye_slot]"
    mutants = {
        "a far gain": with_last_bit_changed(text, "gain_eye", far),
        "a far gate": with_last_bit_changed(text, "gate_eye", far),
        "a far sigma": with_last_bit_changed(text, "sigma_eye", table.sigma_rows[0, 0, -2]),
        "the last edge": text.replace(f" {edge}u,\n", f" {edge - 1}u,\n"),
        "one ring position": text.replace(slot, "obs->eye_past[eye_slot == 5u ? 4u : eye_slot]"),
        "the patience": text.replace("more_doubt > 12u", "more_doubt > 13u"),
    }
    assert text not in mutants.values()
    with ExitStack() as stack:
        hosts = []
        for source in (text, *mutants.values()):
            (tmp_path / "late.c").write_text(source)
            hosts += stack.enter_context(running_each_way(program, tmp_path)).hosts
        twins = Twins(Reference(program), hosts)
        for trial in Trials(design, program, seed=0):
            twins.play_from(trial.saved, trial.script)
    caught = dict(zip(["nothing", *mutants], map(bool, twins.mismatches), strict=True))
    assert caught == {"nothing": False} | dict.fromkeys(mutants, True)
