"""The files of the PlatformIO project for one design and one board."""

import json
from importlib.resources import files

from jinja2 import StrictUndefined, Template
from platformio.dependencies import get_core_dependencies

from swobs.codegen.ir import Program
from swobs.hil.boards import Board
from swobs.hil.identity import identity_of, observer_files
from swobs.hil.ports import DEFAULT_BAUD

MARK = "; Test firmware written by swobs, which rewrites this file."
"""The first line of platformio.ini, by which a folder is known as one that swobs wrote."""

_FIRMWARE = files("swobs.firmware")


def project_files(program: Program, board: Board, baud: int = DEFAULT_BAUD) -> dict[str, str]:
    """Return the text of every file, by its path in the project."""
    identity = identity_of(program, board.name).to_bytes()
    portable = sorted(f"src/{file.name}" for file in (_FIRMWARE / "src").iterdir())
    project = {
        **{path: bundled(path) for path in portable if path.endswith((".c", ".h"))},
        **{f"src/ports/{name}": bundled(f"ports/{name}") for name in board.port_files},
        **{f"src/observer/{name}": text for name, text in observer_files(program).items()},
        "src/swobs_identity.h": _rendered("swobs_identity.h.j2", identity=identity),
    }
    # Sources are listed one by one, so that other files in the folder stay out of the build.
    sources = sorted(path.removeprefix("src/") for path in project if path.endswith((".c", ".cpp")))
    settings = _rendered("platformio.ini.j2", mark=MARK, board=board, baud=baud, sources=sources)
    return {"platformio.ini": settings} | project | ({} if board.platform else _platform(board))


def bundled(path: str) -> str:
    """Return the text of one of the firmware's files."""
    return _FIRMWARE.joinpath(path).read_text(encoding="utf-8")


def _platform(board: Board) -> dict[str, str]:
    """Return the files that let PlatformIO build without its registry."""
    paths = ["platform/platform.json", "platform/builder/main.py", "tool-scons/scons.py"]
    if board.toolchain:
        paths += [f"platform/boards/{board.name}.json"]
        paths += ["platform/builder/arduino.py"] if board.toolchain.arduino_core else []
    # With the version that this PlatformIO asks for, it downloads no other.
    version = get_core_dependencies()["tool-scons"].lstrip("~^=")
    manifest = json.dumps({"name": "tool-scons", "version": version}, indent=2) + "\n"
    return {path: bundled(path) for path in paths} | {"tool-scons/package.json": manifest}


def _rendered(path: str, **values: object) -> str:
    template: Template = Template(
        bundled(path), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return template.render(values)
