"""The command demo."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import swobs
from swobs._cli.board_outcome import board_outcome
from swobs._cli.commands.code import cost_lines, verification_outcome
from swobs._cli.commands.designs import design_outcome
from swobs._cli.outcome import Outcome, counted
from swobs._cli.progress import shown_progress

_EXAMPLE = "aircraft"
_BOARD = "netduinoplus2"
_FALLBACK_BOARD = "native"


def demo() -> Outcome:
    """Run the whole chain on a bundled example.

    Designs an observer for an aircraft, generates its C, and compares that with the Python
    reference: on this machine, then on an emulated Cortex-M4F if its tools are installed.
    Leaves no files behind.
    """
    missing = next(board.missing for board in swobs.list_boards() if board.name == _BOARD)
    board = _FALLBACK_BOARD if missing else _BOARD
    with TemporaryDirectory(prefix="swobs-") as scratch, shown_progress() as progress:
        spec, code = Path(scratch, "spec.toml"), Path(scratch, "code")
        swobs.write_example(_EXAMPLE, spec)
        design = swobs.load_design(spec, progress=progress)
        stages = {
            "design": design_outcome(design),
            "generate": _library_outcome(swobs.generate_code(design, code), code),
            "verify": verification_outcome(swobs.verify_code(design, code=code, progress=progress)),
            "hil": board_outcome(swobs.verify_on_board(design, board, progress=progress)),
        }
    lines = [line for name, stage in stages.items() for line in _titled(name, stage)]
    if missing:
        lines.append(f"To run on an emulated Cortex-M4F instead, install {' and '.join(missing)}.")
    failure = next((stage.failure for stage in stages.values() if stage.failure), None)
    data = {name: stage.data for name, stage in stages.items()}
    return Outcome(lines, data, failure).suggesting("init")


def _library_outcome(library: swobs.Library, directory: Path) -> Outcome:
    names = [path.relative_to(directory).as_posix() for path in library.files]
    sources = " and ".join(name for name in names if name.startswith("src/"))
    written = f"{sources}, in a library of {counted(len(names), 'file')}."
    data = {"files": names, "cost": asdict(library.cost)}
    return Outcome([written, *cost_lines(library.cost)], data)


def _titled(name: str, stage: Outcome) -> list[str]:
    return [f"swobs {name}", *(f"  {line}" for line in stage.lines), ""]
