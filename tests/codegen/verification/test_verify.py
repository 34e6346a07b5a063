import re
from pathlib import Path

import numpy as np
import pytest

from support.c import write_c
from support.designs import design_of
from support.made_up import SHAPES, made_up_design
from support.tools import require
from swobs.codegen.host.compiler import definitions_in, strict_command
from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import play
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import compare, input_dtype
from swobs.codegen.verification.provenance import UsersCode
from swobs.codegen.verification.stimulus import Stimulus
from swobs.codegen.verification.verify import verify
from swobs.designer.errors import CheckError, InputError
from swobs.designer.io.design_file import read_design

_LITERAL = re.compile(r"(?<![\w.])\d+\.\d*(e[-+]?\d+)?(?=f\b)")


def source_of(design, folder):
    return folder / write_c(lower(design), folder)


def test_a_certified_design_passes():
    reports = []
    result = verify(design_of("aircraft"), steps=3000, progress=lambda *a: reports.append(a))
    assert (result.steps, result.mismatches, result.first_mismatch) == (3000, 0, None)
    assert result.entries_reached == result.table_entries >= 4 * 2**3
    assert result.steps_needed < 3000
    assert 0 < result.drift < 1e-3
    assert reports[-1] == ("Comparing", 3000, 3000)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_design_passes(shape):
    result = verify(made_up_design(**SHAPES[shape]), steps=600)
    assert result.first_mismatch is None
    assert result.entries_reached == result.table_entries


def test_too_few_steps_are_admitted():
    result = verify(made_up_design(), steps=5)
    assert result.entries_reached < result.table_entries
    assert result.steps_needed > result.steps == 5


def test_the_last_digit_of_every_literal_is_checked(tmp_path):
    design = made_up_design(states=1, outputs=2, method="luenberger", max_lost=1)
    source = source_of(design, tmp_path)
    text = source.read_text()
    literals = list(_LITERAL.finditer(text))
    assert len(literals) >= 13  # A, B, u_offset, and two each of C, D, y_offset and K's columns
    program = lower(design)
    script = np.concatenate(list(Stimulus(program, np.zeros(0, input_dtype(program)), 10_000, 0)))
    expected = play(Reference(program), script)
    for literal in literals:
        value = np.float32(literal[0])
        altered = np.nextafter(value, np.float32(np.inf)) if value else 0.1
        source.write_text(f"{text[: literal.start()]}{altered:.9e}{text[literal.end() :]}")
        with running_on_host(program, tmp_path, strict_command()) as host:
            mismatches, _ = compare(program, expected, host.play(script))
        assert mismatches, text[literal.start() - 60 : literal.end()]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("obs->burst < 2u", "obs->burst < 3u"),
        ("obs->burst = 0u;", ""),
        ("status |= MADE_UP_NOT_FINITE;", ""),
        ("return status |", "return"),
    ],
)
def test_altered_logic_is_caught(old, new, tmp_path):
    design = made_up_design(max_burst=2)
    source = source_of(design, tmp_path)
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new, 1))
    assert verify(design, steps=600, code=tmp_path).first_mismatch.signal == "status"


@pytest.mark.parametrize(("compiler", "other"), [("cc", 0), ("cc -DSWOBS_SHORTCUT=0", 1)])
def test_a_fault_in_the_way_that_only_a_board_would_take_is_caught(
    compiler, other, tmp_path, monkeypatch
):
    monkeypatch.setenv("CC", compiler)
    design = made_up_design(states=1, outputs=1)
    source = source_of(design, tmp_path)
    fault = f"\n#if SWOBS_SHORTCUT == {other}\nlost = 0;\n#endif"
    source.write_text(re.sub(r"made_up_step\([^{]*{", rf"\g<0>{fault}", source.read_text()))
    result = verify(design, steps=100, code=tmp_path)
    assert result.mismatches
    assert result.compiler.endswith(f"-DSWOBS_SHORTCUT={other}")


@pytest.mark.parametrize(("new", "fault"), [("", "has no"), ("#define MADE_UP_U_U1 1", "as 1")])
def test_a_wrong_macro_that_only_the_caller_reads_is_caught(new, fault, tmp_path):
    design = made_up_design(states=1, outputs=1)
    source = source_of(design, tmp_path)
    source.write_text(source.read_text().replace("MADE_UP_U_U1", "0"))
    header = source.with_suffix(".h")
    header.write_text(header.read_text().replace("#define MADE_UP_U_U1 0", new))
    with pytest.raises(CheckError, match=rf"{fault}.*where this design has 0\."):
        verify(design, steps=20, code=tmp_path)


def test_a_correct_that_reads_a_u_that_may_be_null_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1, plain=True)
    source = source_of(design, tmp_path)
    source.write_text(source.read_text().replace("(void)u;", "(void)*(volatile float *)u;"))
    with pytest.raises(CheckError, match="crashed"):
        verify(design, steps=100, code=tmp_path)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_c_without_its_guard_is_fused_and_caught(compiler, tmp_path, monkeypatch):
    require(compiler)
    processor = Path("/proc/cpuinfo")
    if not processor.exists() or not {"fma", "asimd"} & set(processor.read_text().split()):
        pytest.skip("needs a processor known to fuse multiply-adds")
    monkeypatch.setenv("CC", f"{compiler} -ffp-contract={'fast' if compiler == 'gcc' else 'on'}")
    design = made_up_design()
    source = source_of(design, tmp_path)
    assert verify(design, steps=300, code=tmp_path).mismatches == 0
    source.write_text(re.sub(r"#\s*pragma.*", "", source.read_text()))
    assert verify(design, steps=300, code=tmp_path).mismatches > 0


@pytest.mark.parametrize("arguments", [{"steps": 0}, {"seed": -1}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        verify(made_up_design(), **arguments)


def edit(path, *changes):
    text = path.read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, new, text)
        assert count, pattern
    path.write_text(text)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("loss", [{}, {"reliable": ["y1"]}])
def test_a_counter_that_wraps_is_caught(bits, loss, tmp_path):
    design = made_up_design(states=1, outputs=2, max_burst=2, **loss)
    source = source_of(design, tmp_path)
    edit(source.with_suffix(".h"), ("uint32_t burst", f"uint{bits}_t burst"))
    edit(source, (r"obs->burst \+= 1u;", ""), (r"obs->burst < 2u", "obs->burst++ < 2u"))
    result = verify(design, steps=300, code=tmp_path)
    assert (result.first_mismatch.signal, result.first_mismatch.actual) == ("status", 0)
    assert result.steps > result.first_mismatch.step > 2**bits
    assert "counter" in result.diagnosis


def test_a_counter_that_is_read_only_after_it_has_wrapped_is_caught(tmp_path):
    design = read_design(Path(__file__).parents[2] / "compatibility" / "designs" / "interval.json")
    source = source_of(design, tmp_path)
    edit(source.with_suffix(".h"), ("uint32_t ahead", "uint8_t ahead"))
    edit(source, ("obs->ahead < 2u", "1"))
    assert verify(design, steps=300, code=tmp_path).mismatches


def test_a_counter_of_all_samples_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1)
    source = source_of(design, tmp_path)
    edit(source.with_suffix(".h"), (r"\} made_up_t", r"uint16_t age; \g<0>"))
    edit(
        source,
        (r"made_up_init\([^{]*{", r"\g<0> obs->age = 0;"),
        (r"made_up_step\([^{]*{", r"\g<0> if (++obs->age == 0) made_up_init(obs, NULL);"),
    )
    assert verify(design, steps=300, code=tmp_path).first_mismatch.step > 2**16


@pytest.mark.parametrize("member", ["burst", "held_u1", "prediction_x1"])
def test_state_in_a_static_is_caught_by_what_it_computes_and_named(member, tmp_path):
    design = made_up_design(states=1, outputs=1, max_burst=2)
    source = source_of(design, tmp_path)
    declaration = f"static {'uint32_t' if member == 'burst' else 'float'} status_of_all;"
    edit(source, (f"obs->{member}", "status_of_all"), ("<float.h>", rf"\g<0>\n{declaration}"))
    result = verify(design, steps=600, code=tmp_path)
    assert result.mismatches
    assert '"status_of_all" in static storage' in result.diagnosis


def test_a_static_that_changes_no_output_here_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1)
    source = source_of(design, tmp_path)
    late = "static uint32_t observer; if (++observer == 0) return 1;"
    edit(source, (r"made_up_step\([^{]*{", rf"\g<0> {late}"))
    with pytest.raises(CheckError, match='"observer" in static storage'):
        verify(design, steps=100, code=tmp_path)


def test_a_struct_that_cannot_be_copied_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1)
    source = source_of(design, tmp_path)
    edit(source.with_suffix(".h"), (r"\} made_up_t", r"float *held; \g<0>"))
    edit(
        source,
        ("obs->held_u1", "(*obs->held)"),
        (r"made_up_init\([^{]*{", r"\g<0> obs->held = &obs->held_u1;"),
    )
    assert verify(design, steps=600, code=tmp_path).mismatches


def test_an_edit_of_any_paragraph_of_the_header_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1, max_burst=2)
    header = source_of(design, tmp_path).with_suffix(".h")
    text, program = header.read_text(), lower(design)
    starts = [found.end() for found in re.finditer(r"\n \*\n \* |\n/\* (?!Checksum)", text)]
    assert len(starts) > len(program.description)
    for at in starts:
        header.write_text(f"{text[:at]}not {text[at:]}")
        with pytest.raises(CheckError, match="guarantee or a contract"):
            UsersCode(design, program, tmp_path).require_header(definitions_in(text))
    with pytest.raises(CheckError, match="guarantee or a contract"):
        verify(design, steps=20, code=tmp_path)


def test_an_edited_dt_is_caught(tmp_path):
    design = made_up_design(states=1, outputs=1)
    edit(source_of(design, tmp_path).with_suffix(".h"), ("_DT 0.1f", "_DT 0.2f"))
    with pytest.raises(CheckError, match=r"defines MADE_UP_DT as 0\.2f"):
        verify(design, steps=20, code=tmp_path)


def test_harmless_edits_pass(tmp_path):
    design = made_up_design(states=1, outputs=2, max_burst=2)
    source = source_of(design, tmp_path)
    header = source.with_suffix(".h")
    edit(header, ("uint32_t burst", "uint8_t burst"), ("swobs; do", "swobs;\n * do"))
    header.write_text(f"/* © Acme */\n{header.read_text()}", encoding="cp1252", newline="\r\n")
    edit(source, ("<float.h>", r'\g<0>\nconst char *const version[] = {"1.2"};'))
    result = verify(design, steps=300, code=tmp_path)
    assert (result.steps, result.mismatches, result.notes) == (300, 0, ())
