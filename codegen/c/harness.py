"""The harness: one observer behind an interface of bytes, the same for every Program.

The host check and the firmware both drive it. It calls only the public C API, so it also tests C
that a user has edited. A record is its variables in order, little-endian and with no padding.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from swobs.codegen.c.emit import render
from swobs.codegen.c.names import Symbols
from swobs.codegen.ir import WORD_BYTES, Program, Routine, Variable, Vector, Word
from swobs.codegen.visit import mentioned_reals


@dataclass(frozen=True)
class _Field:
    """A variable that is not empty, and its place in a record."""

    name: str
    declaration: str
    offset: int
    size: int


def emit_harness(program: Program, *, interleaved: bool = False) -> dict[str, str]:
    """Return the text of `swobs_harness.h` and `swobs_harness.c`, by file name.

    If `interleaved`, it holds two observers, and `swobs_harness_swap` turns from one to the other.
    It then also offers restart, save and restore, unless the C is from before there were any.
    """
    symbols = Symbols(program)
    start = _fields(program.init.parameters, symbols)
    restart = _fields(program.restart.parameters, symbols)
    inputs = _fields(program.inputs, symbols)
    outputs = _fields(program.outputs, symbols, list(symbols.outputs.values()))
    values = {
        "interleaved": interleaved,
        "saved_bytes": symbols.saved_bytes,
        "restart": restart.values() if program.init.optional else (),
        "observer": "(*active)" if interleaved else "observer",
        "start": start.values(),
        "inputs": inputs.values(),
        "outputs": outputs.values(),
        "init_bytes": _size(start),
        "input_bytes": _size(inputs),
        "status_offset": _size(outputs),
        "output_bytes": _size(outputs) + WORD_BYTES,
        "null_arguments": _arguments(program.init, {}),
        "init_arguments": _arguments(program.init, start, "given"),
        "correct_arguments": _arguments(program.correct, _read_by(program.correct, inputs)),
        "predict_arguments": _arguments(program.predict, inputs),
        "step_arguments": _arguments(Routine(program.inputs, (), ""), inputs),
    }
    names = ("swobs_harness.h", "swobs_harness.c")
    return {name: render(f"harness/{name}", symbols, **values) for name in names}


def _fields(
    variables: Sequence[Variable], symbols: Symbols, names: Sequence[str] = ()
) -> dict[str, _Field]:
    real_bytes = symbols.program.format.dtype.itemsize
    fields: dict[str, _Field] = {}
    for variable, name in zip(variables, names or symbols.parameters(variables), strict=True):
        if isinstance(variable, Word):
            shape, size = "", WORD_BYTES
        else:
            shape, size = f"[{len(variable)}]", len(variable) * real_bytes
        if size:
            declaration = f"{symbols.c_type(variable)} {name}{shape}"
            fields[variable.name] = _Field(name, declaration, _size(fields), size)
    return fields


def _read_by(routine: Routine, fields: dict[str, _Field]) -> dict[str, _Field]:
    """Leave out the arrays that the routine does not read, for which a caller may pass NULL."""
    unread = {each.name for each in routine.parameters if isinstance(each, Vector)}
    unread -= {entry.vector.name for entry in mentioned_reals(routine.body)}
    return {name: field for name, field in fields.items() if name not in unread}


def _size(fields: dict[str, _Field]) -> int:
    return sum(field.size for field in fields.values())


def _arguments(routine: Routine, fields: dict[str, _Field], holder: str = "sample") -> str:
    """Return what follows the observer in a call. A parameter with no field gets NULL or 0."""
    arguments = []
    for variable in routine.parameters:
        absent = "0u" if isinstance(variable, Word) else "NULL"
        field = fields.get(variable.name)
        arguments.append(f"{holder}.{field.name}" if field else absent)
    return "".join(f", {argument}" for argument in arguments)
