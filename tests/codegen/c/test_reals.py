"""Comparisons of reals, and infinity, in the C and in the reference."""

from itertools import product

import numpy as np
import pytest

from support.programs import computing
from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import episode, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Assign, Less, Sum, Term, Vector, Word


@pytest.mark.parametrize("number_type", ["float32", "float64"])
def test_less_and_infinity_follow_ieee_754(number_type):
    a, ends = Vector("a", ("left", "right")), Vector("ends", ("low", "high"))
    less, negative = Word("less"), Word("negative")
    program = computing(
        (a,),
        (less, negative, ends),
        Assign(less, Less(a[0], a[1])),
        Assign(negative, Less(a[0], 0.0)),
        Sum(ends[:], (Term(np.array([[-np.inf], [np.inf]]), None),)),
        number_type=number_type,
    )
    tiny = float(np.finfo(number_type).smallest_subnormal)
    pairs = list(product([np.nan, -np.inf, -1.0, -tiny, -0.0, 0.0, tiny, np.inf], repeat=2))
    script = episode(program, len(pairs))
    script["inputs"]["a"] = pairs
    with running_on_host(program) as host:
        results = host.play(script)
    assert results.tobytes() == play(Reference(program), script).tobytes()
    assert results["less"].tolist() == [left < right for left, right in pairs]
    assert results["negative"].tolist() == [left < 0 for left, _ in pairs]
    assert results["ends"][0].tolist() == [-np.inf, np.inf]
