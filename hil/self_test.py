"""Test a board's floating-point arithmetic against IEEE 754, and diagnose a mismatch from it.

The board computes a * b + c five times, and (a + c) - a, from operands that the host sends, so no
compiler can fold them. Each probe has operands for which one flaw, such as fused multiply-add or
flush-to-zero, gives a known wrong result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from swobs.codegen.records import Mismatch
from swobs.designer.arrays import NumberType

_RESULT_COUNT = 6
_MULTIPLY_ADD, _CANCELLATION = slice(0, 5), slice(5, 6)
_REAL_FAULT = "edited C, a compiler's bug, or overwritten memory, as from a stack that is too small"


class Flaw(Enum):
    """A way to differ from IEEE 754 arithmetic that rounds each operation once, in order."""

    FUSED = auto()
    FLUSHED = auto()
    WIDE = auto()
    REORDERED = auto()
    ROUNDING = auto()
    BROKEN = auto()


@dataclass(frozen=True)
class SelfTest:
    """The board passed if it has no `flaws`."""

    number_type: NumberType
    flaws: tuple[Flaw, ...]


@dataclass(frozen=True)
class _Probe:
    """Operands a, b and c, for which `results` are `right`, or else the `symptom` of a flaw."""

    flaw: Flaw
    operands: tuple[float, float, float]
    results: slice
    right: float
    symptom: float


_FLAW_NAMES = {
    Flaw.FUSED: "fused multiply-add",
    Flaw.FLUSHED: "flush-to-zero",
    Flaw.WIDE: "excess precision",
    Flaw.REORDERED: "reordered sums",
    Flaw.ROUNDING: "a rounding mode other than to nearest",
    Flaw.BROKEN: "wrong answers to simple sums",
}
_REMEDIES = {
    Flaw.FUSED: "Keep the guards at the top of the observer's C, and build with -ffp-contract=off.",
    Flaw.FLUSHED: "Leave the FPU's flush-to-zero bit clear, and link without -ffast-math.",
    Flaw.WIDE: "Have each operation rounded to its type: on x86, add -msse2 -mfpmath=sse.",
    Flaw.REORDERED: "Build without -ffast-math, -Ofast and -fassociative-math.",
    Flaw.ROUNDING: "Leave the FPU rounding to nearest.",
    Flaw.BROKEN: "Check the floating-point library, and that the float ABI suits the processor.",
}

# The first flaw also gives the symptom of the second.
_ALSO_TRIGGERS = (
    (Flaw.REORDERED, Flaw.WIDE),
    (Flaw.WIDE, Flaw.FUSED),
    (Flaw.ROUNDING, Flaw.BROKEN),
)


def run_self_test(number_type: NumberType, ask: Callable[[bytes, int], bytes]) -> SelfTest:
    """Try every probe. `ask` sends operands, and returns a reply of the given length."""
    real = np.dtype(number_type).newbyteorder("<")
    found = set()
    for probe in _probes(number_type):
        a, b, c = probe.operands
        operands = np.array([a, a, a, a, b, -c, c, -c, c, a, b, c], real)
        reply = ask(operands.tobytes(), _RESULT_COUNT * real.itemsize)
        for result in np.frombuffer(reply, real)[probe.results].tolist():
            if result != probe.right:
                found.add(probe.flaw if result == probe.symptom else Flaw.BROKEN)
    for flaw, false_alarm in _ALSO_TRIGGERS:
        if flaw in found:
            found.discard(false_alarm)
    return SelfTest(number_type, tuple(flaw for flaw in Flaw if flaw in found))


def diagnose(self_test: SelfTest, mismatch: Mismatch | None) -> str | None:
    """Say where a board first differs, how far, and why. Return None if all is well.

    With a failed self-test and no mismatch, the text is a warning.
    """
    found = " and ".join(_FLAW_NAMES[flaw] for flaw in self_test.flaws)
    remedies = " ".join(_REMEDIES[flaw] for flaw in self_test.flaws)
    if mismatch is None:
        if not found:
            return None
        return f"No step differed, but other data may: the self-test found {found}. {remedies}"
    first = f"The first difference is at {mismatch}."
    if not found:
        return (
            f"{first} The board's arithmetic passed the self-test, so the likely cause is a real "
            f"fault: {_REAL_FAULT}."
        )
    likely = [flaw for flaw in self_test.flaws if _could_cause(flaw, mismatch, self_test)]
    if not likely:
        return (
            f"{first} The self-test found {found}, which seldom makes such a difference, so there "
            f"may also be a real fault: {_REAL_FAULT}. {remedies} Then run again."
        )
    causes = " or ".join(_FLAW_NAMES[flaw] for flaw in likely)
    evidence = "which the self-test found" if causes == found else f"as the self-test found {found}"
    return f"{first} The likely cause is {causes}, {evidence}. {remedies}"


def _probes(number_type: NumberType) -> list[_Probe]:
    limits = np.finfo(number_type)
    ulp, least = float(limits.eps), float(limits.smallest_normal)
    beyond_any_format = 2.0**-120
    return [
        _Probe(Flaw.FUSED, (1 + ulp, 1 - ulp, -1), _MULTIPLY_ADD, 0, -(ulp**2)),
        _Probe(Flaw.FLUSHED, (least, 0.5, 0), _MULTIPLY_ADD, least / 2, 0),  # a subnormal result
        _Probe(Flaw.FLUSHED, (least / 2, 4, 0), _MULTIPLY_ADD, 2 * least, 0),  # and an operand
        _Probe(Flaw.WIDE, (1, 1, ulp / 4), _CANCELLATION, 0, ulp / 4),
        _Probe(Flaw.REORDERED, (1, 1, beyond_any_format), _CANCELLATION, 0, beyond_any_format),
        _Probe(Flaw.ROUNDING, (1, 1, 0.75 * ulp), _MULTIPLY_ADD, 1 + ulp, 1),
        _Probe(Flaw.ROUNDING, (-1, 1, -0.75 * ulp), _MULTIPLY_ADD, -1 - ulp, -1),
    ]


def _could_cause(flaw: Flaw, mismatch: Mismatch, self_test: SelfTest) -> bool:
    """Return whether the flaw could plausibly make a first difference of this size.

    Gains and cancellation magnify an error, so each limit leaves a margin of many orders.
    """
    limits = np.finfo(self_test.number_type)
    if flaw is Flaw.BROKEN:
        return True
    if mismatch.ulps is None:
        return False
    if flaw is Flaw.FLUSHED:
        return abs(mismatch.expected - mismatch.actual) < math.sqrt(limits.smallest_normal)
    return mismatch.ulps < 1 << (2 * int(limits.nmant) // 3)
