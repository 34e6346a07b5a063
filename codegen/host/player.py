"""The child process in which compiled C runs, so that a crash or a hang ends only the child.

It also keeps the C away from the reference: loading a library built with -ffast-math would turn
on flush-to-zero for NumPy. It is run by its path, and imports nothing of swobs.
"""

import os
import signal
import struct
import sys
from enum import IntEnum
from typing import Any

HEAD = struct.Struct("<BIII")
"""What starts a request: its kind, its number, the bytes that follow, and those of the reply."""
RESULT = struct.Struct("<I")
"""What ends every reply: the function's result, or 0."""

_DECLARATIONS = """
void swobs_harness_play(const uint8_t *script, uint32_t steps, uint8_t *outputs);
void swobs_harness_restart(const uint8_t *arguments, uint32_t present);
void swobs_harness_save(uint8_t *bytes);
uint32_t swobs_harness_restore(const uint8_t *bytes);
"""


class Request(IntEnum):
    """Which function of the harness to call."""

    PLAY = 0
    RESTART = 1
    SAVE = 2
    RESTORE = 3


class Call(IntEnum):
    """The bits that say which functions a step of a script calls, in this order."""

    INIT_NULL = 1
    INIT = 2
    STEP = 4
    CORRECT = 8
    PREDICT = 16


def serve(path: str, seconds: int) -> None:
    """Answer each request on standard input."""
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
    while head := sys.stdin.buffer.read(HEAD.size):
        request, number, given_size, reply_size = HEAD.unpack(head)
        given = ffi.from_buffer("uint8_t[]", sys.stdin.buffer.read(given_size))
        reply = ffi.new("uint8_t[]", reply_size)
        arguments = {
            Request.PLAY: (given, number, reply),
            Request.RESTART: (given, number),
            Request.SAVE: (reply,),
            Request.RESTORE: (given,),
        }[request]
        signal.alarm(seconds)
        result = getattr(library, f"swobs_harness_{Request(request).name.lower()}")(*arguments)
        signal.alarm(0)
        replies.write(ffi.buffer(reply))
        replies.write(RESULT.pack(result or 0))
        replies.flush()


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
