import platform
import re

import numpy as np
import pytest

from support.c import output_of, write_c
from support.programs import computing
from swobs.codegen.ir import Sum, Term, Vector


@pytest.mark.skipif(platform.machine() != "x86_64", reason="The instruction is one of x86.")
def test_the_vectoriser_does_not_fuse_sums_of_alternating_sign(tmp_path):
    """GCC 12 makes vfmaddsub of these, even with contraction off."""
    a, b, scaled, total = (Vector(name, tuple("wxyz")) for name in ("a", "b", "scaled", "total"))
    program = computing(
        (a, b),
        (total,),
        Sum(scaled[:], (Term(3 * np.eye(4), a[:]), Term(np.diag([-1, 1, -1, 1]), b[:]))),
        Sum(total[:], (Term(np.eye(4), scaled[:]),)),
    )
    flags = ("-O2", "-march=haswell", "-ftree-slp-vectorize", "-S", "-o-")
    assembly = output_of(tmp_path, "gcc", *flags, write_c(program, tmp_path))
    assert b"vmul" in assembly
    assert not re.search(rb"vfn?m(add|sub)", assembly)
