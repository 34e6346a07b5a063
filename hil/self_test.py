"""The self-test at the handshake: sums whose wrong answers show how a board's arithmetic differs.

The board computes a * b + c five times, and (a + c) - a, from numbers that the host sends. So no
compiler can work them out beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from swobs.codegen.c.rendering import render
from swobs.codegen.c.symbols import Symbols
from swobs.codegen.ir import Program
from swobs.designer.arrays import NumberType

_RESULTS = 6
_MULTIPLY_ADD, _REMAINDER = slice(0, 5), slice(5, 6)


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


# The first flaw also gives the symptom of the second.
_MIMICS = ((Flaw.REORDERED, Flaw.WIDE), (Flaw.WIDE, Flaw.FUSED), (Flaw.ROUNDING, Flaw.BROKEN))


def with_self_test(program: Program, source: str) -> str:
    """Return the observer's C with the board's half of the self-test, inside the same guards."""
    symbols = Symbols(program)
    place = source.index(f"\nvoid {symbols.prefix}_init(")
    return f"{source[:place]}\n{render('harness/swobs_self_test.c', symbols)}{source[place:]}"


def run_self_test(number_type: NumberType, ask: Callable[[bytes, int], bytes]) -> SelfTest:
    """Try every probe. `ask` sends operands, and returns a reply of the given length."""
    real = np.dtype(number_type).newbyteorder("<")
    found = set()
    for probe in _probes(number_type):
        a, b, c = probe.operands
        operands = np.array([a, a, a, a, b, -c, c, -c, c, a, b, c], real)
        reply = ask(operands.tobytes(), _RESULTS * real.itemsize)
        for result in np.frombuffer(reply, real)[probe.results].tolist():
            if result != probe.right:
                found.add(probe.flaw if result == probe.symptom else Flaw.BROKEN)
    for flaw, mimicked in _MIMICS:
        if flaw in found:
            found.discard(mimicked)
    return SelfTest(number_type, tuple(flaw for flaw in Flaw if flaw in found))


def _probes(number_type: NumberType) -> list[_Probe]:
    limits = np.finfo(number_type)
    ulp, least = float(limits.eps), float(limits.smallest_normal)
    beyond_any_format = 2.0**-120
    return [
        _Probe(Flaw.FUSED, (1 + ulp, 1 - ulp, -1), _MULTIPLY_ADD, 0, -(ulp**2)),
        _Probe(Flaw.FLUSHED, (least, 0.5, 0), _MULTIPLY_ADD, least / 2, 0),  # a subnormal result
        _Probe(Flaw.FLUSHED, (least / 2, 4, 0), _MULTIPLY_ADD, 2 * least, 0),  # and an operand
        _Probe(Flaw.WIDE, (1, 1, ulp / 4), _REMAINDER, 0, ulp / 4),
        _Probe(Flaw.REORDERED, (1, 1, beyond_any_format), _REMAINDER, 0, beyond_any_format),
        _Probe(Flaw.ROUNDING, (1, 1, 0.75 * ulp), _MULTIPLY_ADD, 1 + ulp, 1),
        _Probe(Flaw.ROUNDING, (-1, 1, -0.75 * ulp), _MULTIPLY_ADD, -1 - ulp, -1),
    ]
