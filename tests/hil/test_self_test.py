"""Firmware built to be wrong in each way must be told apart, and right firmware left in peace."""

import platform
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support.boards import rough_records
from support.designs import design_of
from support.sessions import play, started
from support.tools import require
from swobs.codegen.lowering import lower
from swobs.codegen.records import Mismatch, input_dtype
from swobs.hil.self_test import Flaw, SelfTest, diagnose, run_self_test

ROUNDED = Mismatch(4, "x[0]", 1.0, 1.0000001, "0x3f800000", "0x3f800001", 1)
FLUSHED = Mismatch(4, "x[0]", 1e-39, 0.0, "0x000ae398", "0x00000000", 713_624)
DOUBLED = Mismatch(4, "x[0]", 1.0, 2.0, "0x3f800000", "0x40000000", 2**23)
STATUS = Mismatch(4, "status", 0, 1, "0x00000000", "0x00000001", None)


@pytest.mark.parametrize(
    ("flaws", "mismatch", "words"),
    [
        ((Flaw.FUSED, Flaw.FLUSHED), ROUNDED, "likely cause is fused multiply-add, as"),
        ((Flaw.FUSED, Flaw.FLUSHED), FLUSHED, "likely cause is flush-to-zero, as"),
        ((Flaw.FUSED, Flaw.FLUSHED), DOUBLED, "may also be a real fault"),
        ((Flaw.FLUSHED,), ROUNDED, "may also be a real fault"),
        ((Flaw.FUSED,), STATUS, "may also be a real fault"),
        ((Flaw.BROKEN,), DOUBLED, "likely cause is wrong answers"),
        ((), ROUNDED, "likely cause is a real fault"),
    ],
)
def test_flaw_is_blamed_only_for_a_difference_that_it_could_make(flaws, mismatch, words):
    text = diagnose(SelfTest("float32", flaws), mismatch)
    assert str(mismatch) in text
    assert words in text


@pytest.mark.parametrize("flaw", Flaw)
def test_failed_self_test_alone_is_a_warning(flaw):
    assert diagnose(SelfTest("float32", (flaw,)), None).startswith("No step differed, but")


OBSERVER = "src/observer/aircraft.c"


def in_observer(pattern, replacement, count=0):
    return OBSERVER, pattern, replacement, count


def at_hello(statement):
    return "src/swobs_protocol.c", r"void hello\(.*\n\{", rf"\g<0> {statement};", 1


NO_GUARDS = in_observer(r"#pragma GCC optimize.*|#error .*", "")
ALTERED_GAIN = in_observer(r"(?<=0\.\d)\d{5,}f", "f", 1)
# No ARM compiler keeps excess precision, so this writes out what one would do.
WIDENED = in_observer(r" ([-+*]) (?=operand|obs->|e_)", r" \1 (double)")


@pytest.fixture
def run_built(tmp_path):
    def run(board_name, *edits, number_type="float32"):
        changes = {} if number_type == "float32" else {"type": number_type}
        program = lower(design_of("aircraft", **changes))
        records = rough_records(30).astype(input_dtype(program))
        records["y"][:3] = np.finfo(number_type).smallest_normal / 4
        records["u"][:3] = 0
        with started(program, board_name, tmp_path, *edits) as port:
            return play(port, program, records)

    return run


def check(played, flaws, cause):
    first, self_test = played.first_mismatch, played.session.self_test
    assert (played.session.steps, list(self_test.flaws)) == (30, flaws)
    if cause is None:
        assert diagnose(self_test, first) is None
    else:
        shown = f"at step {first.step}, .* {first.ulps:,} ulp apart.* likely cause is {cause}"
        assert re.search(shown, diagnose(self_test, first))


def has_x86_fma():
    cpu = Path("/proc/cpuinfo")
    return platform.machine() == "x86_64" and cpu.exists() and " fma " in cpu.read_text()


@pytest.mark.skipif(not has_x86_fma(), reason="uses the flags of x86-64 with FMA")
@pytest.mark.parametrize(
    ("compiler", "edits", "number_type", "flaws", "cause"),
    [
        ("gcc -mfma -flto -fassociative-math -fno-signed-zeros", [], "float32", [], None),
        ("gcc -mfma", [NO_GUARDS], "float32", [Flaw.FUSED], "fused"),
        ("clang -mfma -ffp-contract=fast", [], "float64", [Flaw.FUSED], "fused"),
        ("gcc -mfma -ffast-math", [], "float64", [Flaw.FLUSHED], "flush-to-zero"),
        ("gcc -mfpmath=387", [NO_GUARDS], "float32", [Flaw.WIDE], "excess precision"),
        ("gcc", [ALTERED_GAIN], "float32", [], "a real fault"),
    ],
)
def test_on_the_host(run_built, monkeypatch, compiler, edits, number_type, flaws, cause):
    require(compiler.split()[0])
    monkeypatch.setenv("CC", compiler)
    check(run_built("native", *edits, number_type=number_type), flaws, cause)


@pytest.mark.skipif(not has_x86_fma(), reason="uses the flags of x86-64 with FMA")
def test_fusing_in_vectors_alone_is_found(run_built, monkeypatch, tmp_path):
    require("gcc", "objdump")
    monkeypatch.setenv("CC", "gcc -mfma -ftree-slp-vectorize")
    flaws = run_built(
        "native", in_observer(', "no-tree-slp-vectorize"', "")
    ).session.self_test.flaws
    elf = tmp_path / "firmware.elf"
    if b"vfmaddsub" not in subprocess.check_output(["objdump", "-d", elf]):
        pytest.skip("this GCC does not fuse with contraction off")
    assert flaws == (Flaw.FUSED,)


@pytest.mark.parametrize(
    ("edits", "flaws", "cause"),
    [
        ([at_hello("__builtin_arm_set_fpscr(1u << 24)")], [Flaw.FLUSHED], "flush-to-zero"),
        ([at_hello("__builtin_arm_set_fpscr(2u << 22)")], [Flaw.ROUNDING], "a rounding mode"),
        ([WIDENED], [Flaw.WIDE], "excess precision"),
        ([ALTERED_GAIN], [], "a real fault"),  # the rest of the firmware may fuse: no false alarm
    ],
)
def test_on_the_cortex_m4(run_built, edits, flaws, cause):
    """Its fused multiply-add is in test_runner.py, built by PlatformIO."""
    require("arm-none-eabi-gcc", "qemu-system-arm")
    check(run_built("netduinoplus2", *edits), flaws, cause)


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize(
    ("multiply", "remainder", "flaws"),
    [
        (np.multiply, lambda a, c: a + c - a, ()),
        (np.multiply, lambda a, c: c, (Flaw.REORDERED,)),
        (lambda a, b: a * b * np.nan, lambda a, c: a + c - a, (Flaw.BROKEN,)),
    ],
)
def test_on_arithmetic_made_up_in_numpy(number_type, multiply, remainder, flaws):
    def ask(body, length):
        v = np.frombuffer(body, number_type)
        sums = [*(multiply(v[:4], v[4]) + v[5:9] * np.int8([-1, 1, -1, 1])), v[9] * v[10] + v[11]]
        return np.array([*sums, remainder(v[9], v[11])], number_type).tobytes()

    assert run_self_test(number_type, ask).flaws == flaws
