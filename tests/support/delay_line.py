"""A Program with rings, gates and all else that a late sensor needs, made by hand."""

from dataclasses import replace

import numpy as np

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
    select,
)

AGE = "caméra */ 時_age"
LIMITS = (1.0, 2.5, 0.25)


def delay_line(length=5, high=300, number_type="float32"):
    """Return a Program whose `late` is the y, and `tag` the `mark`, of `age` steps ago.

    `outside` tells whether y[0] is beyond LIMITS[age % 3] in size, and `total` adds those within.
    """
    y, mark, age = Vector("y", ("a", "b")), Word("mark"), Word(AGE, "samples */ ago")
    late, total, limit = Vector("late", y.labels), Vector("total", ("a",)), Vector("limit", ("a",))
    tag, outside = Word("tag", high=high), Word("outside", high=1)
    head, back = Word("head", "the newest row", length - 1), Word("back", high=length - 1)
    past, marks = Ring("past", y.labels, length, "y"), WordRing("marks", length, high, "mark")
    ahead = head + length - age
    row = Lookup("row", np.arange(length) % 3, age)
    program = computing(
        (y, mark, age),
        (late, total, tag, outside),
        Assign(head, select(head + 1 < length, head + 1, 0)),
        *(Assign(past.slot(head, i), y[i]) for i in range(2)),
        Assign(marks.slot(head), select(mark > high, high, mark)),
        If(age > length - 1, (Assign(age, length - 1),)),
        Assign(back, select(ahead < length, ahead, ahead - length)),
        *(Assign(late[i], past.slot(back, i)) for i in range(2)),
        Assign(tag, marks.slot(back)),
        Sum(limit[:], (Term(Pick("limit", np.reshape(LIMITS, (3, 1, 1)), row), None),)),
        If(
            (abs(y[0]) > limit[0]) | ((y[1] < -9.0) & (y[1] > 9.0)),
            (Assign(outside, 1),),
            (Assign(outside, 0), Assign(total[0], total[0] + select(y[0] < 9.0, y[0], 0.0))),
        ),
        number_type=number_type,
    )
    return replace(program, memory=(past, marks, head))
