"""From the self-test and the first mismatch to the likely cause, in words."""

import math

import numpy as np

from swobs.codegen.records import Mismatch
from swobs.hil.self_test import Flaw, SelfTest

_NAMES = {
    Flaw.FUSED: "fused multiply-add",
    Flaw.FLUSHED: "flush-to-zero",
    Flaw.WIDE: "excess precision",
    Flaw.REORDERED: "reordered sums",
    Flaw.ROUNDING: "a rounding mode other than to nearest",
    Flaw.BROKEN: "wrong answers to simple sums",
}
_CURES = {
    Flaw.FUSED: "Keep the guards at the top of the observer's C, and build with -ffp-contract=off.",
    Flaw.FLUSHED: "Leave the FPU's flush-to-zero bit clear, and link without -ffast-math.",
    Flaw.WIDE: "Have each operation rounded to its type: on x86, add -msse2 -mfpmath=sse.",
    Flaw.REORDERED: "Build without -ffast-math, -Ofast and -fassociative-math.",
    Flaw.ROUNDING: "Leave the FPU rounding to nearest.",
    Flaw.BROKEN: "Check the floating-point library, and that the float ABI suits the processor.",
}
_REAL_FAULT = "edited C, a compiler's bug, or overwritten memory, as from a stack that is too small"


def explain(self_test: SelfTest, mismatch: Mismatch | None) -> str | None:
    """Say where a board first differs, how far, and why. Return None if all is well.

    With a failed self-test and no mismatch, the text is a warning.
    """
    found = " and ".join(_NAMES[flaw] for flaw in self_test.flaws)
    cures = " ".join(_CURES[flaw] for flaw in self_test.flaws)
    if mismatch is None:
        if not found:
            return None
        return f"No step differed, but other data may: the self-test found {found}. {cures}"
    first = f"The first difference is at {mismatch}."
    if not found:
        return (
            f"{first} The board's arithmetic passed the self-test, so the likely cause is a real "
            f"fault: {_REAL_FAULT}."
        )
    likely = [flaw for flaw in self_test.flaws if _accounts_for(flaw, mismatch, self_test)]
    if not likely:
        return (
            f"{first} The self-test found {found}, which seldom makes such a difference, so there "
            f"may also be a real fault: {_REAL_FAULT}. {cures} Then run again."
        )
    causes = " or ".join(_NAMES[flaw] for flaw in likely)
    evidence = "which the self-test found" if causes == found else f"as the self-test found {found}"
    return f"{first} The likely cause is {causes}, {evidence}. {cures}"


def _accounts_for(flaw: Flaw, mismatch: Mismatch, self_test: SelfTest) -> bool:
    """Whether the flaw could well make a first difference of this size.

    Gains and cancellation magnify an error, so each limit leaves room for many orders of that.
    """
    limits = np.finfo(self_test.number_type)
    if flaw is Flaw.BROKEN:
        return True
    if mismatch.ulps is None:
        return False
    if flaw is Flaw.FLUSHED:
        return abs(mismatch.expected - mismatch.actual) < math.sqrt(limits.smallest_normal)
    return mismatch.ulps < 1 << (2 * int(limits.nmant) // 3)
