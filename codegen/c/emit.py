"""A Program as a C header and source."""

from dataclasses import dataclass

from swobs.codegen.c.functions import functions_of
from swobs.codegen.c.rendering import MARK, render
from swobs.codegen.c.symbols import WORD, Symbols
from swobs.codegen.c.tables import Tables
from swobs.codegen.ir import NOT_FINITE, UNCERTIFIED, Program, Word

_BITS = {
    "float32": {"type": "uint32_t", "exponent": "0x7F800000u"},
    "float64": {"type": "uint64_t", "exponent": "0x7FF0000000000000u"},
}


@dataclass(frozen=True)
class CCode:
    """The text of the files PREFIX.h and PREFIX.c, and the size of the tables in it."""

    prefix: str
    header: str
    source: str
    table_bytes: int


def emit(program: Program) -> CCode:
    """Return C99 that computes exactly what the Program says. The same Program, the same text."""
    symbols = Symbols(program)
    tables = Tables(symbols)
    functions = functions_of(symbols, tables)
    used = set().union(*(function.uses for function in functions.values()))
    source = render(
        "observer.c",
        symbols,
        tables=tables.definitions(used),
        tests_finite=f"{symbols.prefix}_not_finite" in used,
        hints="SWOBS_RARELY" in used,
        needs_infinity=f"{symbols.prefix}_infinity" in used,
        bits=_BITS[program.number_type],
        functions=functions,
    )
    flags = (UNCERTIFIED, NOT_FINITE)
    title = f"{MARK}; do not edit.\n{program.name}: a state observer in {program.number_type}."
    header = render(
        "observer.h",
        symbols,
        description="\n\n".join([title, *program.description]),
        layouts=symbols.layouts.values(),
        flags=[(symbols.constant(flag), flag) for flag in flags],
        constants=[(macro, each) for each, macro in symbols.constants.items() if each not in flags],
        outputs=_outputs(symbols),
        memory=_memory(symbols),
        functions=functions,
    )
    return CCode(symbols.prefix, header, source, tables.size(used))


def _outputs(symbols: Symbols) -> list[tuple[str, str]]:
    """Return the declaration and the doc of each public member."""
    members = []
    for output, name in symbols.outputs.items():
        if isinstance(output, Word):
            members.append((f"{WORD} {name};", output.doc))
        elif len(output):
            size = symbols.layouts[output.name].size
            members.append((f"{symbols.real} {name}[{size}];", output.doc))
    return members


def _memory(symbols: Symbols) -> list[tuple[str, list[str], str]]:
    """Return the type, the members and the doc of each private variable."""
    return [
        (symbols.type_of(variable), names, variable.doc)
        for variable, names in symbols.memory.items()
        if names
    ]
