import numpy as np
import pytest

from support.programs import computing
from swobs.codegen.host.script import play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import NOT_FINITE, UNCERTIFIED, If, NonFinite, Sum, Term, Vector
from swobs.codegen.lowering.statements import flag
from swobs.codegen.records import compare, input_dtype
from swobs.codegen.verification.stimulus import Stimulus

V, W = Vector("v", ("a",)), Vector("w", ("p", "q"))


def told_apart(program, altered):
    script = np.concatenate(list(Stimulus(program, np.zeros(0, input_dtype(program)), 2000, 0)))
    return compare(program, *(play(Reference(each), script) for each in (program, altered)))[0]


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize(("threshold", "towards"), [(0.3, 0), (0.3, 1), (-7e20, 0), (0, 1)])
def test_the_last_bit_of_a_threshold_shows(threshold, towards, number_type):
    def flagging(limit):
        test = If(V[0] > float(limit), (flag(UNCERTIFIED),))
        return computing((V,), (), test, number_type=number_type)

    limit, towards = np.array([threshold, towards], number_type)
    assert told_apart(flagging(limit), flagging(np.nextafter(limit, towards)))


def test_an_entry_that_overflows_just_before_another_does_so_alone():
    def guarding(entries):
        scale = Sum(W[:], (Term(np.array([[4096.0], [4096.5]]), V[:]),))
        return computing((V,), (), scale, If(NonFinite(entries), (flag(NOT_FINITE),)))

    assert told_apart(guarding(W[:]), guarding(W[0]))
