"""From a caller's `lost` and `mode`, which may hold anything, to safe indices into the gain tables.

These statements also monitor the losses, and flag a sample that the certificate does not cover.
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
    Node,
    NonFinite,
    Statement,
    Vector,
    Word,
    equal,
    unequal,
)
from swobs.codegen.lowering.statements import flag, nonzero, set_bits
from swobs.codegen.visit import mentions
from swobs.designer.model.losses import Losses

LOST = Word("lost", "bit i is set if y[i] did not arrive; other bits are ignored")
MODE = Word("mode", "the mode in force from this sample to the next, from 1")
_EXCESS = Word("excess", "the losses beyond those that may last for ever")


def channel_bits(channels: Iterable[str]) -> tuple[Constant, ...]:
    """Return the bit of `LOST` for each of these names of outputs."""
    return tuple(
        Constant(f"LOST_{name}", 1 << i, f"y[{i}] did not arrive")
        for i, name in enumerate(channels)
    )


def loss_set_word(losses: Losses) -> Word:
    """Return the word that `with_loss_set` assigns."""
    doc = "one bit per channel, or group of channels, that can be lost"
    return Word("loss_set", doc, losses.count - 1)


def received(losses: Losses, channel: int) -> Expression:
    """Return the condition that a channel is to be used."""
    return equal(LOST & channel_bits(losses.channels)[channel], 0)


def drop_non_finite(losses: Losses, y: Vector) -> Block:
    """Return the statements that mark non-finite measurements as lost."""
    checks = (
        If(received(losses, i), (If(NonFinite(y[i]), (set_bits(LOST, bit), flag(NOT_FINITE))),))
        for i, bit in enumerate(channel_bits(losses.channels))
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
            If(
                nonzero(LOST & channel_mask(losses, reliable)),
                (Assign(LOST, everything), flag(UNCERTIFIED)),
            ),
        ]
    for group in losses.groups:
        if len(group) > 1:
            whole = channel_mask(losses, group)
            widen = If(unequal(LOST & whole, whole), (set_bits(LOST, whole), flag(UNCERTIFIED)))
            block += [
                Comment("Part of a group counts as the whole group."),
                If(nonzero(LOST & whole), (widen,)),
            ]
    return tuple(block)


def with_loss_set(losses: Losses, block: Block) -> Block:
    """Return the block, after the assignment of `loss_set_word` if it needs one."""
    loss_set = loss_set_word(losses)
    if not mentions(block, loss_set):
        return block
    return (Comment(f"The loss set: {loss_set.doc}."), Assign(loss_set, _set_of(losses)), *block)


def loss_set_and_stray_bits(losses: Losses) -> Word:
    """Return a word whose low bits are the loss set: LOST if it will do, which saves a register."""
    in_place = all(group[0] == i for i, group in enumerate(losses.groups))
    return LOST if in_place else loss_set_word(losses)


def burst_memory(losses: Losses) -> tuple[Word, ...]:
    """Return the words that `monitor_bursts` keeps."""
    return (_burst_counter(losses),) if losses.max_burst and not losses.sustainable.all() else ()


def monitor_bursts(losses: Losses) -> Block:
    """Return the statements that flag each sample of a burst after its first `max_burst`."""
    if losses.sustainable.all():
        return ()
    block: list[Statement] = [Comment(_burst_rule(losses))]
    excess = loss_set_word(losses)
    for _ in range(losses.max_lost):  # each clears the lowest bit that is set
        block.append(Assign(_EXCESS, excess & (excess - 1)))
        excess = _EXCESS
    if not losses.max_burst:
        return (*block, If(nonzero(excess), (flag(UNCERTIFIED),)))
    burst = _burst_counter(losses)
    count = If(burst < burst.high, (Assign(burst, burst + 1),), (flag(UNCERTIFIED),))
    return (*block, If(nonzero(excess), (count,), (Assign(burst, 0),), rare=True))


def mode_constants(count: int) -> tuple[Constant, ...]:
    """Return the named value of each mode."""
    return tuple(
        Constant(f"MODE_{number}", number, f"mode {number} of the spec")
        for number in range(1, count + 1)
    )


def active_mode(count: int) -> Word:
    """Return the word, to be kept in the Program's memory, that indexes the tables of the modes."""
    return Word("active", "the last mode that was in range, from 0", count - 1)


def accept_mode(count: int) -> Block:
    """Return the statements that set `active_mode` from MODE, or else flag it."""
    index = MODE - 1  # 0 wraps around, so one comparison guards both ends
    return (
        Comment("A mode out of range is flagged, and the last one in range stays in force."),
        If(index < count, (Assign(active_mode(count), index),), (flag(UNCERTIFIED),)),
    )


def _burst_counter(losses: Losses) -> Word:
    return Word("burst", "samples so far in the present burst of losses", losses.max_burst)


def _burst_rule(losses: Losses) -> str:
    lost = f"more than {losses.max_lost} lost" if losses.max_lost else "any loss"
    if not losses.max_burst:
        return f"Flag a sample with {lost}: the certificate does not cover it."
    return f"Count the samples in a row with {lost}. The certificate covers {losses.max_burst}."


def _union(parts: Iterable[Node]) -> Node:
    return reduce(lambda left, right: left | right, parts)


def channel_mask(losses: Losses, channels: Iterable[int]) -> Expression:
    """Return the bits of `LOST` for these channels."""
    bits = channel_bits(losses.channels)
    return _union(bits[i] for i in channels)


def _set_of(losses: Losses) -> Expression:
    """Gather the bit of each group's first channel. Bits that move equally far move together."""
    masks: dict[int, int] = {}
    for i, (first, *_) in enumerate(losses.groups):
        masks[first - i] = masks.get(first - i, 0) | 1 << i
    return _union((LOST >> shift if shift else LOST) & mask for shift, mask in masks.items())
