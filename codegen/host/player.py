"""The child process in which compiled C runs, so that a crash or a hang ends only the child.

It also keeps the C away from the reference: loading a library built with -ffast-math would turn
on flush-to-zero for NumPy. It is run by its path, and imports nothing of swobs.
"""

import os
import signal
import sys
from enum import IntEnum
from typing import Any

COUNT_BYTES = 4

_DECLARATION = "void swobs_harness_play(const uint8_t *script, uint32_t steps, uint8_t *outputs);"


class Call(IntEnum):
    """The bits that say which functions a step of a script calls, in this order."""

    INIT_NULL = 1
    INIT = 2
    STEP = 4
    CORRECT = 8
    PREDICT = 16


def serve(path: str, seconds: int, step_size: int, output_size: int) -> None:
    """Answer each script on standard input, a count and its steps, with the output records."""
    from cffi import FFI

    replies = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)  # whatever the C prints must not pass for a reply
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(seconds)
    ffi = FFI()
    ffi.cdef(_DECLARATION)
    library: Any = ffi.dlopen(path)
    os.dup2(nowhere, 2)
    signal.alarm(0)
    while count := int.from_bytes(sys.stdin.buffer.read(COUNT_BYTES), "little"):
        script = ffi.from_buffer("uint8_t[]", sys.stdin.buffer.read(count * step_size))
        outputs = ffi.new("uint8_t[]", count * output_size)
        signal.alarm(seconds)
        library.swobs_harness_play(script, count, outputs)
        signal.alarm(0)
        replies.write(ffi.buffer(outputs))
        replies.flush()


if __name__ == "__main__":
    serve(sys.argv[1], *map(int, sys.argv[2:]))
