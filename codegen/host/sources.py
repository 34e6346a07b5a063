"""The C files of a build for the host: an observer, generated or found, and its harness."""

from pathlib import Path

from swobs.codegen.c.emit import emit
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.c.rendering import render
from swobs.codegen.c.symbols import Symbols
from swobs.codegen.host.player import Call
from swobs.codegen.program import Program
from swobs.designer.errors import InputError
from swobs.designer.text.files import write_text


def write_sources(program: Program, code: Path | None, scratch: Path) -> list[Path]:
    """Write what is to be compiled, and return the C files with the observer's first."""
    emitted, harness = emit(program), emit_harness(program)
    harness["swobs_play.c"] = render("harness/swobs_play.c", Symbols(program), calls=Call)
    for name, text in harness.items():
        write_text(scratch / name, text)
    if code is None:
        source = scratch / "src" / f"{emitted.prefix}.c"
        write_text(source, emitted.source)
        write_text(source.with_suffix(".h"), emitted.header)
    else:
        source = _find_source(code, emitted.prefix)
    return [source, *(scratch / name for name in harness if name.endswith(".c"))]


def _find_source(code: Path, prefix: str) -> Path:
    way_out = "Give the folder that `swobs generate` wrote for this design."
    try:
        for folder in (code / "src", code):
            source, header = folder / f"{prefix}.c", folder / f"{prefix}.h"
            if source.is_file() and not header.is_file():
                raise InputError(f"{source} has no {header.name} beside it. {way_out}")
            if source.is_file():
                return source
        if not code.is_dir():
            raise InputError(f"{code} is not a folder. {way_out}")
    except OSError as error:
        raise InputError(f"Cannot read {code}: {error.strerror}.") from None
    raise InputError(f"There is no {prefix}.c in {code / 'src'} or {code}. {way_out}")
