"""Start a firmware, run records through a Session, and compare the replies with the reference."""

import re
import subprocess
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from swobs.codegen.comparison import Mismatch, compare
from swobs.codegen.compiler import host_compiler
from swobs.codegen.records import output_dtype
from swobs.codegen.reference import Reference
from swobs.designer.files import write_text
from swobs.hil import build
from swobs.hil.boards import board_named
from swobs.hil.emulator import emulated
from swobs.hil.link import Link
from swobs.hil.project import project_files
from swobs.hil.session import Session


@dataclass(frozen=True)
class Played:
    session: Session
    mismatches: int
    first_mismatch: Mismatch | None

    @property
    def counts(self):
        return self.session.steps, self.mismatches, self.session.retries


def started(program, board_name, folder, *edits):
    """Build and start a firmware. An edit is a path, and a pattern, replacement and count."""

    def edited(*arguments, **options):
        files = project_files(*arguments, **options)
        for path, pattern, replacement, count in edits:
            files[path], made = re.subn(pattern, replacement, files[path], count=count)
            assert made
        return files

    board = board_named(board_name)
    if board_name == "native":  # far quicker without PlatformIO
        files = edited(program, board)
        for path, text in files.items():
            write_text(folder / path, text)
        sources = [path for path in files if path.endswith(".c")]
        subprocess.run([*host_compiler(), "-O2", *sources, "-o", "board"], cwd=folder, check=True)
        return emulated(board, folder / "board")
    with patch.object(build, "project_files", edited):
        return emulated(board, build.build_firmware(program, board, folder).elf)


def play(port, program, records):
    session = Session(Link(port, "the board"), program)
    replies = b"".join(session.step(record.tobytes()).output for record in records)
    actual = np.frombuffer(replies, output_dtype(program))
    return Played(session, *compare(program, Reference(program).run(records), actual))
