import operator

import numpy as np

from support.c import STRICT, UNO, output_of, run_records, write_c
from support.programs import computing
from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Assign, Lookup, Operation, Word
from swobs.codegen.records import input_dtype

A, B = Word("a"), Word("b")
MEANINGS = {
    "&": operator.and_,
    "|": operator.or_,
    "&~": lambda left, right: left & ~right,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "<<": lambda left, right: left << min(right, 32),
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
EDGES = [0, 1, 5, 31, 32, 65535, 65536, 2**31, 2**32 - 1]


def meaning(expression, words):
    if isinstance(expression, Operation):
        left, right = (meaning(side, words) for side in (expression.left, expression.right))
        return MEANINGS[expression.operator](left, right) % 2**32
    return words.get(expression, expression)


def probe(expressions):
    outputs = tuple(Word(f"out{index}") for index in range(len(expressions)))
    return computing((A, B), outputs, *map(Assign, outputs, expressions))


def test_operations_are_modulo_2_to_the_32(tmp_path):
    pairs = [(A, B), (A, 0), (0, A), (A, 7), (40000, B), (A, 40)]
    pairs += [(Operation(A, "-", B), B), (A, Operation(A, "<", B)), (Operation(A, "|", 3), B)]
    expressions = [Operation(left, sign, right) for sign in MEANINGS for left, right in pairs]
    program = probe(expressions)
    records = np.array([(a, b) for a in EDGES for b in EDGES], input_dtype(program))
    results = run_records(
        program, records, tmp_path, "-fsanitize=undefined", "-fno-sanitize-recover"
    )
    for (a, b), result in zip(records.tolist(), results.tolist(), strict=True):
        assert list(result[:-1]) == [meaning(each, {A: a, B: b}) for each in expressions]


def test_a_16_bit_int_changes_nothing(tmp_path):
    """The AVR's compiler works out each expression, and compares it with the right value."""
    narrow = Operation(3, "<", 5)
    pairs = [(40000, 40000), (1, 20), (2**20 + 3, 1), (3, 9), (narrow, 17)]
    signs = ["+", "-", "*", "<<", ">>", "&~"]
    expressions = [Operation(left, sign, right) for sign in signs for left, right in pairs]
    source = (tmp_path / write_c(probe(expressions), tmp_path)).read_text()
    checks = [
        f"typedef char check{index}[({source.split(f'obs->out{index} = ')[-1].split(';')[0]})"
        f" == {meaning(each, {})}ul ? 1 : -1];\n"
        for index, each in enumerate(expressions)
    ]
    (tmp_path / "checks.c").write_text("#include <stdint.h>\n" + "".join(checks))
    output_of(tmp_path, *UNO, "-std=c99", *STRICT, "-c", "checks.c")


def test_a_lookup_has_the_smallest_type_that_holds_it(tmp_path):
    largest = {"uint8_t": 255, "uint16_t": 256, "uint32_t": 65536}
    program = probe([Lookup(f"to{top}", np.array([0, top]), A) for top in largest.values()])
    for kind, top in largest.items():
        assert f"static const {kind} probe_to{top}[2]" in emit(program).source
    results = run_records(program, np.array([(1, 0)], input_dtype(program)), tmp_path)
    assert results.tolist() == [(255, 256, 65536, 0)]
