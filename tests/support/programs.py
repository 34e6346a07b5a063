"""Small Programs made by hand, which need no designer."""

import numpy as np

from swobs.codegen.formats import FORMATS
from swobs.codegen.ir import (
    NOT_FINITE,
    STATUS,
    UNCERTIFIED,
    Assign,
    Comment,
    Constant,
    If,
    Lookup,
    NonFinite,
    Pick,
    Program,
    Routine,
    Sum,
    Term,
    Vector,
    Word,
    equal,
)
from swobs.codegen.lowering.statements import nonzero, set_bits
from swobs.designer.arrays import round_to_type


def cart(
    name="cart",
    number_type="float32",
    states=("position", "speed"),
    inputs=("force",),
    outputs=("encoder", "tachometer"),
    remark="Innovations: measured minus predicted. Zero for a lost channel.",
):
    """Return an observer of two states with two sensors, which has every kind of statement."""

    def matrix(values):
        return round_to_type(values, number_type)

    u, y = Vector("u", inputs, "the inputs"), Vector("y", outputs, "the measurements")
    x, x0 = Vector("x", states, "the estimate"), Vector("x0", states, "the first guess")
    prior, e = Vector("prior", states, "x, before the next measurement"), Vector("e", outputs)
    lost, burst = Word("lost", "a bit per channel"), Word("burst", "blackouts in a row")
    bits = tuple(Constant(f"LOST_{label}", 1 << i, label) for i, label in enumerate(outputs))
    one, identity = np.eye(1), np.eye(2)
    gains = matrix([[[0.5, 0], [0.1, 0.7]], [[0, 0], [0, 0.75]], [[0.6, 0], [-1.5, 0]]])
    row = Lookup("row", np.array([0, 1, 2, 0]), lost, "The row of gains for each loss set.")
    checks = (
        If(NonFinite(y[i]), (set_bits(lost, bit), set_bits(STATUS, NOT_FINITE)))
        for i, bit in enumerate(bits)
    )
    innovations = (
        If(
            nonzero(lost & bit),
            (Sum(e[i], ()),),
            (Sum(e[i], (Term(one, y[i]), Term(-one, prior[i]))),),
        )
        for i, bit in enumerate(bits)
    )
    count = If(
        burst < 2,
        (Assign(burst, burst + 1),),
        (set_bits(STATUS, UNCERTIFIED),),
    )
    correct = (
        Assign(lost, lost & 3),
        *checks,
        If(equal(lost, 3), (count,), (Assign(burst, 0),)),
        Comment(remark),
        *innovations,
        Sum(x[:], (Term(identity, prior[:]), Term(Pick("gain", gains, row, "K."), e[:]))),
    )
    terms = (
        Term(matrix([[1, 0.1], [0, 0.95]]), x[:]),
        Term(matrix([[0.005], [0.1]])[:, : len(u)], u[:]),
        Term(matrix([[0], [-0.02]]), None),
    )
    return Program(
        name=name,
        format=FORMATS[number_type],
        description=("x = prior + K (y - prior)\nprior = A x + B u - friction", remark),
        constants=bits,
        inputs=(u, y, lost),
        outputs=(x,),
        memory=(prior, burst),
        init=Routine((x0,), (Sum(prior[:], (Term(identity, x0[:]),)),), "Start from x0."),
        correct=Routine((u, y, lost), correct, "Use the channels that arrived."),
        predict=Routine((u,), (Sum(prior[:], terms),), "Look one sample ahead."),
    )


def computing(inputs, outputs, *body, number_type="float32"):
    """Return a Program whose step is just `body`."""
    idle = Routine((), (), "Nothing.")
    correct = Routine(inputs, body, "The body.")
    return Program("probe", FORMATS[number_type], (), (), inputs, outputs, (), idle, correct, idle)
