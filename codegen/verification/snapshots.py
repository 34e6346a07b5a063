"""Compare `restart`, `save` and `restore`, and through the saved bytes all of the private state."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from swobs.codegen.host.script import episode
from swobs.codegen.ir import Program, Vector
from swobs.codegen.records import Records
from swobs.codegen.snapshot import CHECKSUM_BYTES, HEAD_BYTES, SnapshotFormat, sealed
from swobs.codegen.verification.twins import Twins

_STEPS, _STATES, _DAMAGES = 50, 8, 40


def compare_snapshots(twins: Twins, program: Program, plant_data: Records, seed: int) -> None:
    """Save after every kind of start and after plant data, and restore good bytes and bad ones."""
    random, saved = np.random.default_rng(seed), SnapshotFormat(program)
    script = episode(program, len(plant_data[:_STEPS]))
    script["inputs"] = plant_data[:_STEPS]
    twins.play(script)
    twins.save()
    for arguments in _restarts(program, random):
        twins.restart(arguments)
        twins.save()
    for share in (0.0, 1.0, *[None] * _STATES):
        state = saved.pack(_random_state(saved, random, share))
        twins.play_from(state, script[:0])
        twins.play_from(state, script[1:3])
    for refused in _invalid(saved, random):
        twins.restore(refused)
        twins.save()


def _restarts(program: Program, random: np.random.Generator) -> Iterator[list[np.ndarray | None]]:
    """Yield the arguments of `restart`, with each choice of those that are NULL."""
    arrays = [each for each in program.restart.parameters if isinstance(each, Vector)]
    for given in product((True, False), repeat=len(arrays)) if program.init.optional else ():
        values = (random.normal(size=len(each)).astype(program.format.dtype) for each in arrays)
        yield [each if is_given else None for each, is_given in zip(values, given, strict=True)]


def _random_state(
    saved: SnapshotFormat, random: np.random.Generator, share: float | None = None
) -> dict[str, np.ndarray]:
    """Return random reals, and words at this share of their ranges or else anywhere in them."""
    state = {}
    values: np.ndarray
    for member in saved.members:
        if member.high is None:
            values = random.normal(size=member.count)
        elif share is None:
            values = random.integers(member.high, size=member.count, endpoint=True)
        else:
            values = np.full(member.count, round(share * member.high))
        state[member.storage.name] = values.astype(member.dtype)
    return state


def _invalid(saved: SnapshotFormat, random: np.random.Generator) -> Iterator[bytes]:
    """Yield bytes with one fault each: in the head, in the range of a word, or in the checksum."""
    state = _random_state(saved, random)
    good = saved.pack(state)

    def flipped(at: int) -> bytes:
        return good[:at] + bytes([good[at] ^ 1 << int(random.integers(8))]) + good[at + 1 :]

    for at in range(HEAD_BYTES):
        yield sealed(flipped(at)[:-CHECKSUM_BYTES])
    for member in saved.members:
        if member.high is not None and member.high < np.iinfo(member.dtype).max:
            for place in {0, member.count - 1}:
                values = state[member.storage.name].copy()
                values[place] = member.high + 1
                yield saved.pack(state | {member.storage.name: values})
    ends = range(saved.size - CHECKSUM_BYTES - 1, saved.size)
    yield from map(flipped, [*ends, *random.integers(saved.size, size=_DAMAGES).tolist()])
