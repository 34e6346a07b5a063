import numpy as np
import pytest

from support.programs import computing
from swobs.codegen.ir import Assign, If, Lookup, Pick, Sum, Term, Vector, Word
from swobs.codegen.passes.ranges import require_in_range
from swobs.designer.errors import CheckError

GIVEN, ROW, OUT = Word("given"), Word("row", high=2), Word("out")


def read(index):
    return Assign(OUT, Lookup("table", np.arange(3), index))


@pytest.mark.parametrize(
    "body",
    [
        (read(ROW),),
        (read(GIVEN & 1),),
        (If(GIVEN - 1 < 3, (Assign(ROW, GIVEN - 1),)),),
        (If(ROW < 2, (Assign(ROW, ROW + 1),), (Assign(ROW, 0),)),),
    ],
)
def test_masks_and_guards_prove_a_range(body):
    assert require_in_range(computing((GIVEN,), (ROW, OUT), *body)) is None


@pytest.mark.parametrize(
    "body",
    [
        (read(GIVEN),),
        (read(GIVEN & 3),),
        (Assign(ROW, ROW + 1),),
        (If(GIVEN < 4, (read(GIVEN),)),),
        (If(GIVEN < 3, (), (read(GIVEN),)),),
        (If(GIVEN < 3, (If(ROW < 1, (Assign(GIVEN, 9),)), read(GIVEN))),),
        (Sum(Vector("v", ("a",))[:], (Term(Pick("K", np.ones((2, 1, 1)), ROW), None),)),),
    ],
)
def test_a_read_that_may_leave_its_table_is_refused(body):
    with pytest.raises(CheckError, match="may be at most"):
        require_in_range(computing((GIVEN,), (ROW, OUT), *body))


def test_a_caller_cannot_be_trusted_with_a_range():
    with pytest.raises(CheckError, match="row is"):
        require_in_range(computing((ROW,), (OUT,), read(ROW)))
