import pytest

from swobs.codegen.records import Mismatch
from swobs.hil.diagnosis import explain
from swobs.hil.self_test import Flaw, SelfTest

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
    text = explain(SelfTest("float32", flaws), mismatch)
    assert str(mismatch) in text
    assert words in text


@pytest.mark.parametrize("flaw", Flaw)
def test_failed_self_test_alone_is_a_warning(flaw):
    assert explain(SelfTest("float32", (flaw,)), None).startswith("No step differed, but")
