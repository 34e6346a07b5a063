"""Spec, design and C in a team's repository: check, and verify after a redesign."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.c import attempt, run_main
from support.edits import edited
from swobs.codegen.c.checksum import with_checksum
from swobs.codegen.c.library import write_library
from swobs.codegen.lowering import lower

SAVED = Path(__file__).parents[2] / "compatibility"
SPEC, DESIGN = Path("motor.toml"), Path("motor.json")
SOURCE, HEADER = Path("lib/src/dc_motor.c"), Path("lib/src/dc_motor.h")
CHECK = ("check", DESIGN, "--spec", SPEC, "--code", "lib")


@pytest.fixture(autouse=True)
def design(_empty_folder):
    shutil.copy(SAVED / "specs" / "dc_motor.toml", SPEC)
    shutil.copy(SAVED / "examples" / "dc_motor.json", DESIGN)
    design = swobs.read_design(DESIGN)
    swobs.generate_code(design, "lib")
    return design


def change(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


def write_redesign(design, folder):
    """Write the C of gains that another processor might have found."""
    K = (design.K * 1.01).astype(np.float32).astype(float)
    write_library(lower(edited(design, K=K)), Path(folder))


def test_a_windows_checkout_passes_with_no_compiler_and_no_design(cli, monkeypatch):
    change(SPEC, r"\[plant\]", "# A remark.\n[ plant ]")
    for path in (SPEC, DESIGN, SOURCE, HEADER):
        path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    monkeypatch.setenv("PATH", "")
    monkeypatch.delattr("swobs.designer.registry.design_observer")
    done = cli(*CHECK)
    assert (done.status, done.err) == (0, "")
    assert "was made from motor.toml" in done.out
    assert "is unedited.\n" in done.out


def test_the_commands_and_the_c_show_the_same_fingerprint_and_dt(cli, design):
    shown = cli("check", DESIGN, "--json").json["fingerprint"]
    assert shown in cli("generate", DESIGN, "-o", "lib").out
    main = """#include <stdio.h>
        #include "lib/src/dc_motor.h"
        static const float dt = DC_MOTOR_DT;
        int main(void) { printf("%016llx %g", DC_MOTOR_FINGERPRINT, (double)dt); return 0; }"""
    assert run_main(Path(), main).decode() == f"{shown} {design.plant.dt:g}"


def test_every_fault_is_named_at_once(cli):
    change(SPEC, r"\ndt = \S+", "\ndt = 0.5")
    change(SOURCE, r"#include <float.h>", "#include <math.h>")
    done = cli(*CHECK)
    assert done.status == 1
    assert "plant.dt is 0.5 in the spec" in done.err
    assert re.search(r"dc_motor.c was edited.* at line 5\.", done.err)


def test_a_source_does_not_compile_beside_another_design_s_header(cli, design):
    write_redesign(design, "other")
    shutil.copy(Path("other/src", HEADER.name), HEADER)
    assert b"different designs" in attempt(Path(), "gcc", "-c", SOURCE).stderr
    assert cli(*CHECK).status == cli("verify", DESIGN, "--code", "lib").status == 1


@pytest.mark.parametrize("command", [("check", DESIGN), ("verify", SPEC, "--steps", 200)])
def test_a_redesign_is_called_one(command, cli, design):
    write_redesign(design, "lib")
    done = cli(*command, "--code", "lib")
    assert done.status == 1
    assert re.search("a redesign.*keep the design file", done.err)


def test_c_with_no_fingerprint_may_be_of_a_redesign(cli, design):
    write_redesign(design, "lib")
    change(SOURCE, r"(?s)#if !defined\(DC.*?#endif", "")
    change(HEADER, "#define DC_MOTOR_FINGERPRINT.*", "")
    assert "keep the design file" in cli("verify", SPEC, "--code", "lib", "--steps", 200).err
    assert "keep the design" not in cli("verify", DESIGN, "--code", "lib", "--steps", 200).err


def test_another_observer_fails_and_a_missing_folder_is_bad_input(cli):
    assert cli("check", SAVED / "designs" / "do.json", "--code", "lib").status == 1
    assert cli("check", DESIGN, "--code", "nowhere").status == 2
    assert cli("check", DESIGN, "--spec", DESIGN).status == 2


def test_c_that_another_version_worded_passes_with_a_note(design):
    above = HEADER.read_text().rstrip().rpartition("\n")[0]
    HEADER.write_text(with_checksum(above.replace("a state observer", "an observer")))
    (note,) = swobs.check_design(design, spec=swobs.read_spec(SPEC), code="lib")
    assert swobs.verify_code(design, code="lib", steps=100).notes == (note,)


def test_a_changed_scenario_is_a_note(design):
    SPEC.write_text(f"{SPEC.read_text()}\n[scenario]\nseed = 4\n")
    (note,) = swobs.check_design(design, spec=SPEC)
    assert "[scenario] differs" in note
