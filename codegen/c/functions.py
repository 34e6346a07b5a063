"""The four functions of the C API."""

from collections.abc import Sequence
from dataclasses import dataclass

from swobs.codegen.c.blocks import body_of
from swobs.codegen.c.deferred import Deferred
from swobs.codegen.c.layout import lines_of
from swobs.codegen.c.nodes import Body, Branch, Node, Remark, Return, Store, mentions, pruned, walk
from swobs.codegen.c.scope import Scope
from swobs.codegen.c.symbols import WORD, Symbols
from swobs.codegen.c.tables import Tables
from swobs.codegen.c.text import INDENT, listed, real_literal
from swobs.codegen.ir import Routine, Variable, Vector, Word
from swobs.codegen.passes.shortcut import Shortcut, shortcut_of

_PUBLIC = ("init", "step", "correct", "predict")


@dataclass(frozen=True)
class Function:
    """A function as text. `uses` holds the identifiers in its body."""

    doc: str
    signature: str
    body: str
    uses: set[str]


def functions_of(symbols: Symbols, tables: Tables) -> dict[str, Function]:
    """Return `init`, `correct`, `predict` and `step`, and `careful` if `step` has a shortcut."""
    program = symbols.program
    functions = {"init": _init(Scope(symbols, tables, program.init.parameters))}
    for name, routine in (("correct", program.correct), ("predict", program.predict)):
        scope = Scope(symbols, tables, routine.parameters)
        body = (Store("status", "0u"), *body_of(routine.body, scope), Return("status"))
        functions[name] = _function(name, routine.doc, scope, body)
    scope = Scope(symbols, tables, program.inputs)
    prefix = symbols.prefix
    doc = f"Take one sample: {prefix}_correct, then {prefix}_predict, with the flags of both."
    if shortcut := shortcut_of(program):
        functions["careful"] = _function("careful_step", "", scope, _in_turn(scope))
    body = _shortcut(shortcut, scope) if shortcut else _in_turn(scope)
    return functions | {"step": _function("step", doc, scope, body)}


def _init(scope: Scope) -> Function:
    """Read the arguments before anything is zeroed, since they may point into the struct."""
    program = scope.symbols.program
    zero = real_literal(0, program.number_type)
    loads: list[Node] = [Store("status", "0u")]
    for variable, name in scope.parameters.items():
        if isinstance(variable, Vector):
            pairs = zip(scope.scalars(variable), scope.localise(variable), strict=True)
            loads += [Store(local, f"{name} ? {element} : {zero}") for element, local in pairs]
    body = body_of(program.init.body, scope)
    zeros = [
        Store(scalar, "0u" if isinstance(variable, Word) else zero)
        for variable in (*program.outputs, *program.memory)
        for scalar in scope.scalars(variable)
        if not _overwrites(body, scalar)
    ]
    doc = f"{program.init.doc} Call it before the others. An array that is NULL reads as zeros."
    return _function("init", doc, scope, (*loads, *zeros, *body))


def _overwrites(body: Body, scalar: str) -> bool:
    """Tell whether the body is sure to assign `scalar` before it can read it."""
    for node in body:
        if isinstance(node, Store) and scalar not in node.value:
            if node.target == scalar:
                return True
        elif not isinstance(node, Remark):
            return False
    return False


def _in_turn(scope: Scope) -> Body:
    prefix, program = scope.symbols.prefix, scope.symbols.program
    names = {variable.name: name for variable, name in scope.parameters.items()}

    def call(name: str, routine: Routine) -> str:
        arguments = ["obs", *(names[variable.name] for variable in routine.parameters)]
        return f"{prefix}_{name}({', '.join(arguments)})"

    return (
        Store("status", call("correct", program.correct)),
        Return(f"status | {call('predict', program.predict)}"),
    )


def _shortcut(shortcut: Shortcut, scope: Scope) -> Body:
    prefix, deferred = scope.symbols.prefix, Deferred(scope.outer, scope.stand_in)
    work = deferred.body(body_of(shortcut.trial, scope))
    rest = body_of(shortcut.rest, scope)
    total = " + ".join(deferred.text(scope.reals(each)[0]) for each in shortcut.witnesses)
    careful = f"{prefix}_careful_step({', '.join(['obs', *scope.parameters.values()])})"
    return (
        Branch("!SWOBS_SHORTCUT", (Return(careful),), ()),
        Store("status", "0u"),
        *work,
        Remark("Any non-finite value has spread to here. If so, start again with every guard."),
        Branch(f"{prefix}_not_finite({total})", (Return(careful),), ()),
        Remark("All is finite: keep it, and finish the step."),
        *deferred.committed(rest),
        Return("status"),
    )


def _function(name: str, doc: str, scope: Scope, body: Body) -> Function:
    parameters = scope.parameters
    body = pruned(body, [*scope.types, *parameters.values()])
    uses = mentions(body)
    unused = [
        f"{INDENT}(void){each};" for each in ("obs", *parameters.values()) if each not in uses
    ]
    notes = [f"  {called}: {_note(variable)}" for variable, called in parameters.items()]
    returns = any(isinstance(node, Return) for node in walk(body))
    return Function(
        doc="\n".join([doc, *notes]),
        signature=_signature(name, returns, list(parameters.items()), scope.symbols),
        body="\n".join([*unused, *lines_of(body, scope.types)]),
        uses=uses,
    )


def _note(variable: Variable) -> str:
    if isinstance(variable, Word):
        return variable.doc or "an unsigned integer"
    if not len(variable):
        return "empty for this plant, and never read: pass NULL"
    size = "1 value" if len(variable) == 1 else f"{len(variable)} values"
    return f"{variable.doc.rstrip('.')} ({size})" if variable.doc else size


def _signature(
    name: str, returns: bool, parameters: Sequence[tuple[Variable, str]], symbols: Symbols
) -> str:
    prefix = symbols.prefix
    declared = [
        f"{WORD} {called}" if isinstance(variable, Word) else f"const {symbols.real} *{called}"
        for variable, called in parameters
    ]
    opening = f"{f'{prefix}_status_t' if returns else 'void'} {prefix}_{name}("
    if name not in _PUBLIC:
        opening = f"static {opening}"
    # The semicolon keeps room for itself in the header.
    return "\n".join(listed(opening, [f"{prefix}_t *obs", *declared], ");")).removesuffix(";")
