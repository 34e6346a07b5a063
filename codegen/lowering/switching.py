"""From the caller's `lost` bits to a loss set, and the monitor of the certified pattern.

MERGED: From the caller's `mode`, which counts from 1 and may be anything, to a row of the tables.
"""

from collections.abc import Iterable
from functools import reduce

from swobs.codegen.ir import (
    NOT_FINITE,
    UNCERTIFIED,
    Assign,
    Block,
    Comment,
    Constant,
    Expression,
    If,
    NonFinite,
    Operation,
    Statement,
    Vector,
    Word,
    mentions,
)
from swobs.codegen.lowering.statements import flag, set_bits
from swobs.designer.model.losses import Losses

MODE = Word("mode", "the mode in force from this sample to the next, from 1")
ACTIVE = Word("active", "the last mode that was in range, from 0")
"""To be kept in the Program's memory. It is always a valid index, and 0 after init."""


def mode_constants(count: int) -> tuple[Constant, ...]:
    """Return the named value of each mode."""
    return tuple(
        Constant(f"MODE_{number}", number, f"mode {number} of the spec")
        for number in range(1, count + 1)
    )


def accept_mode(count: int, otherwise: Block = ()) -> Block:
    """Return the statements that set ACTIVE from MODE, or else flag it and run `otherwise`."""
    index = Operation(MODE, "-", 1)  # 0 wraps around, so one comparison guards both ends
    return (
        Comment("A mode out of range is flagged, and the last one in range stays in force."),
        If(Operation(index, "<", count), (Assign(ACTIVE, index),), (flag(UNCERTIFIED), *otherwise)),
    )


LOST = Word("lost", "bit i is set if y[i] did not arrive; other bits are ignored")
LOSS_SET = Word(
    "loss_set", "one bit per channel, or group of channels, that can be lost", in_range=True
)
_BURST = Word("burst", "samples so far in the present burst of losses")
_EXCESS = Word("excess", "the losses beyond those that may last for ever")


def channel_bits(channels: Iterable[str]) -> tuple[Constant, ...]:
    """Return the bit of `LOST` for each of these names of outputs."""
    return tuple(
        Constant(f"LOST_{name}", 1 << i, f"y[{i}] did not arrive")
        for i, name in enumerate(channels)
    )


def loss_bits(losses: Losses) -> tuple[Constant, ...]:
    """Return the named bit of each channel."""
    return channel_bits(losses.channels)


def received(losses: Losses, channel: int) -> Expression:
    """Return the condition that a channel is to be used."""
    return Operation(Operation(LOST, "&", loss_bits(losses)[channel]), "==", 0)


def drop_non_finite(losses: Losses, y: Vector) -> Block:
    """Return the statements that mark non-finite measurements as lost."""
    checks = (
        If(received(losses, i), (If(NonFinite(y[i]), (set_bits(LOST, bit), flag(NOT_FINITE))),))
        for i, bit in enumerate(loss_bits(losses))
    )
    return (Comment("A non-finite measurement counts as lost."), *checks)


def widen_to_loss_set(losses: Losses) -> Block:
    """Return the statements that add to LOST until it is a loss set, or else every channel."""
    block: list[Statement] = []
    reliable = [i for i, arrives in enumerate(losses.received[-1]) if arrives]
    if reliable:
        everything = (1 << len(losses.channels)) - 1
        block += [
            Comment("No gain serves the loss of a reliable channel: the prediction stands."),
            If(_lost_among(losses, reliable), (Assign(LOST, everything), flag(UNCERTIFIED))),
        ]
    for group in losses.groups:
        if len(group) > 1:
            lost, whole = _lost_among(losses, group), _mask(losses, group)
            widen = If(Operation(lost, "!=", whole), (set_bits(LOST, whole), flag(UNCERTIFIED)))
            block += [Comment("Part of a group counts as the whole group."), If(lost, (widen,))]
    return tuple(block)


def with_loss_set(losses: Losses, block: Block) -> Block:
    """Return the block, after the assignment of LOSS_SET if it needs one."""
    if not mentions(block, LOSS_SET):
        return block
    return (Comment(f"The loss set: {LOSS_SET.doc}."), Assign(LOSS_SET, _set_of(losses)), *block)


def loss_set_and_stray_bits(losses: Losses) -> Word:
    """Return a word whose low bits are the loss set: LOST if it will do, which saves a register."""
    in_place = all(group[0] == i for i, group in enumerate(losses.groups))
    return LOST if in_place else LOSS_SET


def burst_memory(losses: Losses) -> tuple[Word, ...]:
    """Return the words that `monitor_bursts` keeps."""
    return (_BURST,) if losses.max_burst and not losses.sustainable.all() else ()


def monitor_bursts(losses: Losses) -> Block:
    """Return the statements that flag each sample of a burst after its first `max_burst`."""
    if losses.sustainable.all():
        return ()
    block: list[Statement] = [Comment(_burst_rule(losses))]
    excess = LOSS_SET
    for _ in range(losses.max_lost):  # each clears the lowest bit that is set
        block.append(Assign(_EXCESS, Operation(excess, "&", Operation(excess, "-", 1))))
        excess = _EXCESS
    if not losses.max_burst:
        return (*block, If(excess, (flag(UNCERTIFIED),)))
    count = If(
        Operation(_BURST, "<", losses.max_burst),
        (Assign(_BURST, Operation(_BURST, "+", 1)),),
        (flag(UNCERTIFIED),),
    )
    return (*block, If(excess, (count,), (Assign(_BURST, 0),), rare=True))


def _burst_rule(losses: Losses) -> str:
    lost = f"more than {losses.max_lost} lost" if losses.max_lost else "any loss"
    if not losses.max_burst:
        return f"Flag a sample with {lost}: the certificate does not cover it."
    return f"Count the samples in a row with {lost}. The certificate covers {losses.max_burst}."


def _union(parts: Iterable[Expression]) -> Expression:
    return reduce(lambda left, right: Operation(left, "|", right), parts)


def _mask(losses: Losses, channels: Iterable[int]) -> Expression:
    bits = loss_bits(losses)
    return _union(bits[i] for i in channels)


def _lost_among(losses: Losses, channels: Iterable[int]) -> Expression:
    return Operation(LOST, "&", _mask(losses, channels))


def _set_of(losses: Losses) -> Expression:
    """Gather the bit of each group's first channel. Bits that move equally far move together."""
    masks: dict[int, int] = {}
    for i, (first, *_) in enumerate(losses.groups):
        masks[first - i] = masks.get(first - i, 0) | 1 << i
    return _union(
        Operation(Operation(LOST, ">>", shift) if shift else LOST, "&", mask)
        for shift, mask in masks.items()
    )
