"""Start a firmware, run records through a Session, and compare the replies with the reference."""

import json
import re
import subprocess
from contextlib import nullcontext
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.interpreter import Reference
from swobs.codegen.records import Mismatch, compare, output_dtype
from swobs.designer.io.files import write_text
from swobs.hil import link
from swobs.hil.boards import find_board
from swobs.hil.build import project_files
from swobs.hil.connection import run_emulator
from swobs.hil.ports import DEFAULT_BAUD
from swobs.hil.session import Session


@dataclass(frozen=True)
class Played:
    session: Session
    mismatches: int
    first_mismatch: Mismatch | None

    @property
    def counts(self):
        return self.session.steps, self.mismatches, self.session.retries


def compiled(program, board_name, folder, *edits):
    """Return a firmware, built without PlatformIO, which takes longer than the compiler.

    An edit is a path, and a pattern, replacement and count.
    """
    files = project_files(program, find_board(board_name))
    for path, pattern, replacement, count in edits:
        files[path], made = re.subn(pattern, replacement, files[path], count=count)
        assert made
    for path, text in files.items():
        write_text(folder / path, text)
    manifest = files.get(f"platform/boards/{board_name}.json")
    compiler = _bare_metal_compiler(json.loads(manifest)) if manifest else host_compiler()
    sources = [path for path in files if path.endswith(".c")]
    subprocess.run([*compiler, "-O2", *sources, "-o", "firmware.elf"], cwd=folder, check=True)
    return folder / "firmware.elf"


def _bare_metal_compiler(manifest):
    build = manifest["build"]
    memory = {name: build[name] for name in ("flash_start", "ram_start")}
    memory["ram_bytes"] = manifest["upload"]["maximum_ram_size"]
    return [
        f"{build['tool_prefix']}gcc",
        *build["machine_flags"],
        f"-DSWOBS_BAUD={DEFAULT_BAUD}UL",
        *(f"-Wl,--defsym={name}={value}" for name, value in memory.items()),
        *("-nostartfiles", f"-Wl,-T,src/ports/{build['ldscript']}"),
    ]


def started(program, board_name, folder, *edits):
    """Compile and start a firmware."""
    return run_emulator(find_board(board_name), compiled(program, board_name, folder, *edits))


def play(port, program, records, patient=False):
    """Run the records. If `patient`, a busy machine adds no retry, but a loss costs seconds."""
    session = Session(link.Link(port, "the board"), program)
    waits = patch.multiple(link, RESEND_SECONDS=2.0, _JITTER_SECONDS=2.0)
    with waits if patient else nullcontext():
        replies = b"".join(session.step(record.tobytes()).output for record in records)
    actual = np.frombuffer(replies, output_dtype(program))
    return Played(session, *compare(program, Reference(program).run(records), actual))
