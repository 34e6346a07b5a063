"""Serial lines that misbehave: filters for their bytes, and relays that apply them."""

import itertools
import os
import pty
import random
import select
import tty
from contextlib import contextmanager

from support.boards import listening, unchanged
from swobs.hil.link import FrameDecoder
from swobs.hil.processes import supervised_process
from swobs.hil.session import STEP


class Noise:
    """Flips, drops and inserts bytes, each at `rate`, and counts the `faults`."""

    def __init__(self, seed, rate):
        self._chance, self._rate, self.faults = random.Random(seed), rate, 0

    def __call__(self, data):
        return bytes(itertools.chain.from_iterable(map(self._spoil, data)))

    def _spoil(self, byte):
        chance = self._chance
        if chance.random() >= 3 * self._rate:
            return [byte]
        self.faults += 1
        return chance.choice([[byte ^ 1 << chance.randrange(8)], [], [chance.randrange(256), byte]])


def per_message(change):
    decoder = FrameDecoder()
    return lambda data: b"".join(change(message) for message in decoder.feed(data))


def at_step(number, act):
    """Return a filter that lets `act` replace the request for one step, the first time."""
    decoder, count = FrameDecoder(), itertools.count()

    def chosen(data):
        steps = [next(count) for message in decoder.feed(data) if message.kind == STEP]
        return act(data) if number in steps else data

    return chosen


@contextmanager
def device(elf):
    """Yield the path of a serial device with a native firmware behind it, and its descriptor."""
    board_end, host_end = pty.openpty()
    tty.setraw(host_end)
    try:
        with supervised_process([elf], stdin=board_end, stdout=board_end):
            yield os.ttyname(host_end), host_end
    finally:
        os.close(board_end)
        os.close(host_end)


def relayed(port, to_board=unchanged, to_host=unchanged):
    """Return a context with a URL that leads through the filters to an open socket:// port."""

    def relay(host):
        while True:
            source = select.select([host, port], [], [])[0][0]
            if not (data := os.read(source.fileno(), 4096)):
                return
            if source is host:
                port.write(to_board(data))
            else:
                host.sendall(to_host(data))

    return listening(relay)
