import numpy as np
import pytest

from support.programs import computing
from swobs.codegen.ir import (
    Assign,
    If,
    Lookup,
    Pick,
    Ring,
    Sum,
    Term,
    Vector,
    Word,
    WordRing,
    equal,
    select,
    unequal,
)
from swobs.codegen.passes.ranges import require_in_range
from swobs.designer.errors import CheckError

GIVEN, ROW, OUT = Word("given"), Word("row", high=2), Word("out")
V, PAST, ROWS = Vector("v", ("a",)), Ring("past", ("a",), 3), WordRing("rows", 3, 9)
BY_SIGN = select(V[0] < 0.0, 1, 7)


def read(index):
    return Assign(OUT, Lookup("table", np.arange(3), index))


@pytest.mark.parametrize(
    "body",
    [
        (read(ROW),),
        (read(GIVEN & 1),),
        (If(GIVEN - 1 < 3, (Assign(ROW, GIVEN - 1),)),),
        (If(ROW < 2, (Assign(ROW, ROW + 1),), (Assign(ROW, 0),)),),
        (If(GIVEN > 2, (), (read(GIVEN),)),),
        (If(GIVEN > 2, (Assign(GIVEN, 2),)), read(GIVEN)),
        (If((GIVEN > 4) & (GIVEN < 8), (read(GIVEN - 5),)),),
        (If((GIVEN < 5) | (GIVEN > 7), (), (read(GIVEN - 5),)),),
        (If(unequal(ROW, 0), (read(ROW - 1),)),),
        (If(equal(ROW, 2), (), (read(ROW + 1),)),),
        (If(ROW > 2, (read(GIVEN),)),),
        (read(select(ROW + 2 < 3, ROW + 2, ROW + 2 - 3)),),
        (Assign(PAST.slot(ROW, 0), V[0]), Assign(ROWS.slot(ROW), GIVEN & 7)),
        (If(ROWS.slot(ROW) < 3, (read(ROWS.slot(ROW)),)),),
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
        (If(GIVEN > 3, (), (read(GIVEN),)),),
        (If(GIVEN > 3, (Assign(GIVEN, 2),)), read(GIVEN)),
        (If((GIVEN > 4) | (GIVEN < 8), (read(GIVEN - 5),)),),
        (If((GIVEN < 5) & (GIVEN > 7), (), (read(GIVEN - 5),)),),
        (If((GIVEN > 3) & (GIVEN < 8), (read(GIVEN - 5),)),),
        (If(unequal(ROW, 1), (read(ROW - 1),)),),
        (If(ROW > 1, (read(GIVEN),)),),
        (read(select(ROW + 2 < 2, ROW + 2, ROW + 2 - 3)),),
        (Assign(PAST.slot(ROW + 1, 0), V[0]),),
        (Assign(V[0], PAST.slot(GIVEN, 0)),),
        (If(PAST.slot(GIVEN, 0) < 0.0, (read(0),)),),
        (Assign(ROWS.slot(ROW), GIVEN & 15),),
        (Assign(ROWS.slot(GIVEN), 0),),
        (If(ROWS.slot(ROW) < 3, (Assign(ROWS.slot(0), 9), read(ROWS.slot(ROW)))),),
        (If(ROWS.slot(ROW) < 3, (Assign(ROW, 0), read(ROWS.slot(ROW)))),),
        (If(BY_SIGN < 3, (Sum(V[:], ()), read(BY_SIGN))),),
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
