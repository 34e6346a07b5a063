"""The files of the PlatformIO project for one design and one board."""

import json
from importlib.resources import files

from jinja2 import StrictUndefined, Template
from platformio.dependencies import get_core_dependencies

from swobs.codegen.program import Program
from swobs.hil.boards import Board
from swobs.hil.identity import identity_of, observer_files

MARK = "; Test firmware written by swobs, which rewrites this file."
"""The first line of platformio.ini, by which a folder is known as one that swobs wrote."""

_SHARED_FILES = (
    "platform/platform.json",
    "platform/builder/main.py",
    "tool-scons/scons.py",
    "src/swobs_frame.c",
    "src/swobs_frame.h",
    "src/swobs_port.h",
    "src/swobs_protocol.c",
)


def project_files(program: Program, board: Board) -> dict[str, str]:
    """Return the text of every file, by its path in the project."""
    identity = identity_of(program, board.name).to_bytes()
    manifest = [f"platform/boards/{board.name}.json"] if board.compiler else []
    project = {
        **{path: _bundled(path) for path in (*_SHARED_FILES, *manifest)},
        **{f"src/ports/{name}": _bundled(f"ports/{name}") for name in board.port_files},
        **{f"src/observer/{name}": text for name, text in observer_files(program).items()},
        "src/swobs_identity.h": _rendered("swobs_identity.h.j2", identity=identity),
        "tool-scons/package.json": _scons_manifest(),
    }
    # Sources are listed one by one, so that other files in the folder stay out of the build.
    sources = sorted(path.removeprefix("src/") for path in project if path.endswith(".c"))
    settings = _rendered("platformio.ini.j2", mark=MARK, board=board, sources=sources)
    return {"platformio.ini": settings} | project


def _scons_manifest() -> str:
    """Declare the version that this PlatformIO asks for, so that it downloads no other."""
    version = get_core_dependencies()["tool-scons"].lstrip("~^=")
    return json.dumps({"name": "tool-scons", "version": version}, indent=2) + "\n"


def _bundled(path: str) -> str:
    return files("swobs.firmware").joinpath(path).read_text(encoding="utf-8")


def _rendered(path: str, **values: object) -> str:
    template: Template = Template(
        _bundled(path), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return template.render(values)
