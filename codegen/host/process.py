"""An observer's C, compiled for this machine and run through cffi in a child process."""

import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
from numpy.typing import ArrayLike

from swobs.codegen.c.emit import emit, render
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.c.names import Symbols
from swobs.codegen.c.saved import find_source
from swobs.codegen.host import player
from swobs.codegen.host.compiler import EXACT, build_library, library_command, macros_of
from swobs.codegen.host.player import Call, Request
from swobs.codegen.host.script import Script
from swobs.codegen.ir import Program
from swobs.codegen.records import Records, output_dtype, record_dtype
from swobs.codegen.snapshot import SnapshotFormat
from swobs.designer.errors import CheckError, SwobsError, ToolError
from swobs.designer.io.files import write_text

SECONDS_PER_SCRIPT = 15
_SWITCH = "SWOBS_SHORTCUT"


@dataclass(frozen=True)
class Host:
    """The running C of one observer, which keeps its state from script to script."""

    program: Program
    compiler: str
    """The command that built it, with its flags."""
    library: Path
    _child: "subprocess.Popen[bytes]"

    def play(self, script: Script) -> Records:
        """Return the output record of each step, or raise CheckError if the C crashes or hangs."""
        dtype = output_dtype(self.program)
        if not len(script):
            return np.zeros(0, dtype)
        reply, _ = self._ask(
            Request.PLAY, script.tobytes(), len(script), len(script) * dtype.itemsize
        )
        return np.frombuffer(reply, dtype)

    def restart(self, arguments: Sequence[ArrayLike | None]) -> None:
        """Call `restart`, with NULL for None. Only `running_each_way` offers this and the next."""
        parameters, present = self.program.restart.parameters, 0
        record = np.zeros((), record_dtype(self.program, parameters))
        for i, (parameter, values) in enumerate(zip(parameters, arguments, strict=True)):
            if values is not None:
                record[parameter.name], present = values, present | 1 << i
        self._ask(Request.RESTART, record.tobytes(), present)

    def save(self) -> bytes:
        """Return what `save` writes."""
        return self._ask(Request.SAVE, size=self._saved_size)[0]

    def restore(self, saved: bytes) -> int:
        """Return what `restore` returns."""
        return self._ask(Request.RESTORE, saved)[1]

    @cached_property
    def _saved_size(self) -> int:
        return SnapshotFormat(self.program).size

    def _ask(
        self, request: Request, given: bytes = b"", number: int = 0, size: int = 0
    ) -> tuple[bytes, int]:
        """Return the `size` bytes that a function of the harness writes, and its result."""
        requests, replies = self._child.stdin, self._child.stdout
        assert requests is not None
        assert replies is not None
        with suppress(BrokenPipeError):  # the short reply below reports it
            requests.write(player.HEAD.pack(request, number, len(given), size) + given)
            requests.flush()
        reply, result = replies.read(size), replies.read(player.RESULT.size)
        if len(result) < player.RESULT.size:
            raise _ending(self._child)
        return reply, player.RESULT.unpack(result)[0]


@dataclass(frozen=True)
class Builds:
    """The running builds of one source, and the macros that the first one defines."""

    hosts: list[Host]
    macros: dict[str, str]
    generated: Host | None
    """The C that swobs generates, if it was asked for beside that source."""


@contextmanager
def running_on_host(
    program: Program, code: Path | None = None, command: Sequence[str] = ()
) -> Iterator[Host]:
    """Compile and start the Program's C, or else the C found in the folder `code`.

    By default the compiler gets flags that allow it to fuse operations, as a user's build may.
    """
    with TemporaryDirectory(prefix="swobs-") as folder:
        scratch = Path(folder)
        sources = _write_sources(program, code, scratch, interleaved=False)
        with _started(program, command or library_command(scratch), sources, scratch) as host:
            yield host


@contextmanager
def running_each_way(
    program: Program, code: Path | None, *, with_generated: bool = False
) -> Iterator[Builds]:
    """Start the C as this machine builds it, and then as a target with the other shortcut would.

    Each build runs a second observer between the calls on the first, which it also moves.
    """
    with TemporaryDirectory(prefix="swobs-") as folder, ExitStack() as stack:
        scratch = Path(folder)
        sources = _write_sources(program, code, scratch, interleaved=True)
        command = library_command(scratch)
        hosts = [stack.enter_context(_started(program, command, sources, scratch))]
        macros = macros_of(command, sources[0])
        for value in ("0", "1"):
            if macros.get(_SWITCH) not in (None, value):
                forced = [*command, f"-U{_SWITCH}", f"-D{_SWITCH}={value}"]
                hosts.append(stack.enter_context(_started(program, forced, sources, scratch)))
        generated = None
        if with_generated:
            sources = _write_sources(program, None, scratch, interleaved=True)
            generated = stack.enter_context(_started(program, [*command, *EXACT], sources, scratch))
        yield Builds(hosts, macros, generated)


@contextmanager
def _started(
    program: Program, command: Sequence[str], sources: Sequence[Path], scratch: Path
) -> Iterator[Host]:
    library = Path(mkdtemp(dir=scratch)) / "observer.so"
    build_library(command, sources, library)
    with subprocess.Popen(
        [sys.executable, "-P", player.__file__, str(library), str(SECONDS_PER_SCRIPT)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        cwd=scratch,
    ) as child:
        assert child.stdin is not None
        try:
            yield Host(program, shlex.join(command), library, child)
        finally:
            child.kill()
            with suppress(BrokenPipeError):  # which would take the place of the caller's error
                child.stdin.close()


def _ending(child: "subprocess.Popen[bytes]") -> SwobsError:
    assert child.stderr is not None
    complaint, status = child.stderr.read().decode(errors="replace").strip(), child.wait()
    if complaint:
        return ToolError(
            f"Cannot load the compiled C: {complaint.splitlines()[-1]}\n"
            "Check that CC builds plain libraries for this machine."
        )
    if status == -signal.SIGALRM:
        fault = f"hung: it gave no answer in {SECONDS_PER_SCRIPT} s"
    elif status < 0:
        fault = f"crashed: {signal.strsignal(-status)}"
    else:
        fault = f"ended its process, with the status {status}"
    return CheckError(f"The C {fault}. Look at what was changed in it, or generate it again.")


def _write_sources(
    program: Program, code: Path | None, scratch: Path, *, interleaved: bool
) -> list[Path]:
    """Write what is to be compiled, and return the C files with the observer's first."""
    emitted, harness = emit(program), emit_harness(program, interleaved=interleaved)
    harness["swobs_play.c"] = render(
        "harness/swobs_play.c", Symbols(program), calls=Call, interleaved=interleaved
    )
    for name, text in harness.items():
        write_text(scratch / name, text)
    if code is None:
        source = scratch / "src" / f"{emitted.prefix}.c"
        write_text(source, emitted.source)
        write_text(source.with_suffix(".h"), emitted.header)
    else:
        source = find_source(code, emitted.prefix)
    return [source, *(scratch / name for name in harness if name.endswith(".c"))]
