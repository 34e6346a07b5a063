"""Make each call on the reference and on builds of its C, and count where they differ."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from swobs.codegen.host.process import Host
from swobs.codegen.host.script import Script, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import REFUSED
from swobs.codegen.records import Mismatch, compare, first_difference
from swobs.codegen.snapshot import CHECKSUM_BYTES, HEAD_BYTES, SnapshotFormat, sealed
from swobs.designer.errors import InputError


class Twins:
    """One observer, several times over. `mismatches` and `first` have an entry per build."""

    def __init__(self, reference: Reference, hosts: Sequence[Host]) -> None:
        self._reference, self._hosts = reference, hosts
        self._format = SnapshotFormat(reference.program)
        self.mismatches = [0] * len(hosts)
        self.first: list[Mismatch | None] = [None] * len(hosts)
        self.steps = 0

    def play(self, script: Script) -> None:
        """Compare every output of every step."""
        program, expected = self._reference.program, play(self._reference, script)
        for i, host in enumerate(self._hosts):
            self.note(i, *compare(program, expected, host.play(script), self.steps))
        self.steps += len(script)

    def restart(self, arguments: Sequence[np.ndarray | None]) -> None:
        """Restart with these arguments, of which None is NULL."""
        self._reference.init(*arguments)
        for host in self._hosts:
            host.restart(arguments)

    def restore(self, saved: bytes) -> None:
        """Compare whether the bytes are taken."""
        status = REFUSED.value
        with suppress(InputError):
            self._reference.restore(saved)
            status = 0
        for i, host in enumerate(self._hosts):
            if (actual := host.restore(saved)) != status:
                pair = np.array([[status], [actual]], np.uint32)
                self.note(i, 1, first_difference(self.steps, "the status of restore", *pair))

    def save(self) -> None:
        """Compare the saved bytes, in which any NaN equals any other."""
        expected = self._reference.save()
        for i, host in enumerate(self._hosts):
            if (actual := host.save()) != expected:
                found = next(filter(None, self._differences(expected, actual)), None)
                self.note(i, found is not None, found)

    def play_from(self, saved: bytes, script: Script) -> None:
        """Restore a state and play a script, and compare the state that it leads to as well."""
        self.restore(saved)
        self.play(script)
        self.save()

    def note(self, build: int, count: int, first: Mismatch | None) -> None:
        """Add to the mismatches of one build."""
        self.mismatches[build] += count
        self.first[build] = self.first[build] or first

    def _differences(self, expected: bytes, actual: bytes) -> Iterator[Mismatch | None]:
        step, wanted, got = max(self.steps - 1, 0), *map(self._format.view, (expected, actual))
        for name, values in wanted.items():
            yield first_difference(step, f"saved {name}", values, got[name])
        mended = sealed(self._format.head + actual[HEAD_BYTES:-CHECKSUM_BYTES])
        octets = (np.frombuffer(each, np.uint8) for each in (mended, actual))
        yield first_difference(step, "saved bytes", *octets)
