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

_DECLARATIONS = """
void swobs_harness_init(const uint8_t *arguments);
void swobs_harness_load(const uint8_t *input);
void swobs_harness_step(void);
void swobs_harness_correct(void);
void swobs_harness_predict(void);
void swobs_harness_store(uint8_t *output);
"""


class Call(IntEnum):
    """The bits that say which functions a step of a script calls, in this order."""

    INIT_NULL = 1
    INIT = 2
    STEP = 4
    CORRECT = 8
    PREDICT = 16


def serve(path: str, seconds: int, argument_size: int, input_size: int, output_size: int) -> None:
    """Answer each script on standard input, a count and its steps, with the output records."""
    from cffi import FFI

    replies = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)  # whatever the C prints must not pass for a reply
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(seconds)
    ffi = FFI()
    ffi.cdef(_DECLARATIONS)
    library: Any = ffi.dlopen(path)
    os.dup2(nowhere, 2)
    signal.alarm(0)
    size = 1 + argument_size + input_size
    while count := int.from_bytes(sys.stdin.buffer.read(COUNT_BYTES), "little"):
        script = ffi.from_buffer("uint8_t[]", sys.stdin.buffer.read(count * size))
        outputs = ffi.new("uint8_t[]", count * output_size)
        signal.alarm(seconds)
        for k in range(count):
            calls, arguments = script[k * size], script + k * size + 1
            if calls & (Call.INIT | Call.INIT_NULL):
                library.swobs_harness_init(arguments if calls & Call.INIT else ffi.NULL)
            library.swobs_harness_load(arguments + argument_size)
            if calls & Call.STEP:
                library.swobs_harness_step()
            if calls & Call.CORRECT:
                library.swobs_harness_correct()
            if calls & Call.PREDICT:
                library.swobs_harness_predict()
            library.swobs_harness_store(outputs + k * output_size)
        signal.alarm(0)
        replies.write(ffi.buffer(outputs)[:])
        replies.flush()


if __name__ == "__main__":
    serve(sys.argv[1], *map(int, sys.argv[2:]))
