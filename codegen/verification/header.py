"""Check the macros of a header: a caller relies on some that the source never reads."""

from collections.abc import Mapping

from swobs.codegen.c.emit import emit
from swobs.codegen.host.compiler import definitions_in
from swobs.codegen.program import Program
from swobs.designer.errors import CheckError


def require_macros(program: Program, found: Mapping[str, str]) -> None:
    """Raise CheckError unless each size, index and bit is defined as it was generated."""
    code = emit(program)
    for name, expected in definitions_in(code.header).items():
        if expected and found.get(name) != expected:
            fault = f"defines {name} as {found[name]}" if name in found else f"has no {name}"
            raise CheckError(
                f"The header {code.prefix}.h {fault}, where this design has {expected}. "
                "If it was edited or is of another design, generate it again."
            )
