"""The commands firmware and boards."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import swobs
from swobs._cli.board_outcome import size_lines
from swobs._cli.options import Baud, Board, SpecOrDesign
from swobs._cli.outcome import Outcome
from swobs._cli.progress import shown_progress
from swobs.hil.ports import DEFAULT_BAUD


def firmware(
    source: SpecOrDesign,
    board: Board,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for the project.")
    ],
    baud: Baud = DEFAULT_BAUD,
) -> Outcome:
    """Build the test firmware with PlatformIO.

    It is the observer with a serial protocol around it, for `swobs hil`, which can also build it by
    itself. For the C to put in your own firmware, use `swobs generate`.
    """
    with shown_progress() as progress:
        design = swobs.load_design(source, progress=progress)
        built = swobs.build_firmware(design, board, output, baud=baud, progress=progress)
    sizes, stack = built.footprint, built.footprint.stack_allowance
    lines = [
        f"Built {built.elf}.",
        *size_lines("Firmware", flash=sizes.flash, RAM=sizes.ram),
        *([f"Its stack needs at most {stack:,} bytes more."] if stack else []),
        *size_lines("Observer", flash=sizes.observer_flash, RAM=sizes.observer_ram),
    ]
    outcome = Outcome(lines, {"board": board, "baud": baud, **asdict(built)})
    if board not in (status.name for status in swobs.list_boards()):
        return outcome.suggesting("boards")  # to find its port
    speed = () if baud == DEFAULT_BAUD else ("--baud", str(baud))
    return outcome.suggesting("hil", source, "--board", board, *speed)


def boards() -> Outcome:
    """List the boards and the serial ports.

    Says of each board what it still needs installed.
    """
    found, ports = swobs.list_boards(), swobs.list_ports()
    width = max(len(board.name) for board in found)
    lines = []
    for board in found:
        state = "not ready" if board.missing else "ready"
        lines.append(f"{board.name:{width}}  {state:9}  {board.description}")
        lines += [f"{'':{width}}  needs {tool}" for tool in board.missing]
    lines += [
        "",
        "Any PlatformIO board with the Arduino framework can be flashed through --port.",
        "Give its id, as in esp32dev, or else its platform too, as in espressif32:esp32dev.",
        "",
        "Serial ports:" if ports else "No serial port was found.",
        *(f"  {name}  {description}".rstrip() for name, description in ports.items()),
    ]
    data = {
        "boards": [{**asdict(board), "ready": not board.missing} for board in found],
        "ports": [{"name": name, "description": text} for name, text in ports.items()],
    }
    return Outcome(lines, data)
