"""The functions of the C API that compute, as syntax trees: init, restart, step and its halves."""

from dataclasses import dataclass, replace
from functools import reduce

from swobs.codegen.c import syntax as c
from swobs.codegen.c.builder import STATUS, Builder
from swobs.codegen.c.locals import DeferredStores, with_declarations, without_dead_stores
from swobs.codegen.c.names import Symbols
from swobs.codegen.c.tables import Tables
from swobs.codegen.ir import Routine, Variable, Vector, Word
from swobs.codegen.passes.shortcut import Shortcut, find_shortcut

_NO_FLAGS = c.Assign(STATUS, c.unsigned(0))


@dataclass(frozen=True)
class Functions:
    """An observer's functions. With the shortcut, the last two take the place of `step`."""

    init: c.Function
    restart: c.Function | None
    correct: c.Function
    predict: c.Function
    step: c.Function
    guarded_step: c.Function | None = None
    fast_step: c.Function | None = None

    @property
    def names_used(self) -> set[str]:
        """Every table, macro and function that they use."""
        bodies = (function.body for function in vars(self).values() if function)
        return {name.token for body in bodies for name in c.names_used(body)}


def build_functions(symbols: Symbols, tables: Tables) -> Functions:
    """Return the functions of the Program that `symbols` names."""
    program, prefix = symbols.program, symbols.prefix
    init, restart = _init_and_restart(symbols, tables)
    correct = _routine("correct", program.correct, symbols, tables)
    predict = _routine("predict", program.predict, symbols, tables)
    doc = f"Take one sample: {prefix}_correct, then {prefix}_predict, with the flags of both."
    builder = Builder(symbols, tables, program.inputs)
    step = _function("step", doc, builder, _correct_then_predict(builder))
    if (shortcut := find_shortcut(program)) is None:
        return Functions(init, restart, correct, predict, step)
    guarded = replace(step, name=f"{prefix}_guarded_step", result=f"static {step.result}")
    fast = _function("step", doc, builder, _fast_step(shortcut, guarded, builder))
    return Functions(init, restart, correct, predict, step, guarded, fast)


def _init_and_restart(symbols: Symbols, tables: Tables) -> tuple[c.Function, c.Function | None]:
    """Return init and, if it has optional parameters, the function that takes them too."""
    routine, prefix = symbols.program.init, symbols.prefix
    builder = Builder(symbols, tables, routine.parameters)
    doc = f"{routine.doc} Call it before the others. {_null_sentence(builder)}"
    if not routine.optional:
        return _function("init", doc, builder, _start(builder)), None
    nulls = [c.Name("void *", "NULL")] * len(routine.optional)
    call = c.call(
        "void", f"{prefix}_restart", builder.observer, *builder.parameters.values(), *nulls
    )
    init = _function("init", doc, builder, (c.Evaluate(call),))
    builder = Builder(symbols, tables, symbols.program.restart.parameters)
    doc = (
        f"As {prefix}_init, with a first estimate of the disturbance too. Either array may point "
        f"into the observer. {_null_sentence(builder)}"
    )
    return init, _function("restart", doc, builder, _start(builder))


def _null_sentence(builder: Builder) -> str:
    has_default = any(isinstance(each, Vector) and each.default for each in builder.parameters)
    null = "the spec's start.state" if has_default else "zeros"
    return f"An array that is NULL reads as {null}."


def _start(builder: Builder) -> c.Body:
    """Read the arguments before anything is zeroed, since they may point into the struct."""
    program, loads = builder.symbols.program, [_NO_FLAGS]
    for variable, array in builder.parameters.items():
        if isinstance(variable, Vector):
            given = c.Binary(c.BOOL, "!=", (array, c.Name(array.type, "NULL")))
            pairs = zip(builder.scalars(variable), builder.localise(variable), strict=True)
            defaults = map(builder.expression, variable.default or (0.0,) * len(variable))
            for (element, local), default in zip(pairs, defaults, strict=True):
                value = c.Conditional(local.type, "", (given, element, default))
                loads.append(c.Assign(local, value))
    body = builder.block(program.init.body)
    zeros = [
        c.Assign(scalar, builder.zero(scalar))
        for variable in program.kept
        for scalar in builder.scalars(variable)
        if not _overwrites(body, scalar)
    ]
    return (*loads, *zeros, *map(builder.clear, program.rings), *body)


def _overwrites(body: c.Body, scalar: c.Expression) -> bool:
    """Return whether the body is sure to assign `scalar` before it can read it."""
    for statement in body:
        if isinstance(statement, c.Assign) and not statement.value.contains(scalar):
            if statement.target == scalar:
                return True
        elif not isinstance(statement, c.Comment):
            return False
    return False


def _routine(name: str, routine: Routine, symbols: Symbols, tables: Tables) -> c.Function:
    builder = Builder(symbols, tables, routine.parameters)
    body = (_NO_FLAGS, *builder.block(routine.body), c.Return(STATUS))
    return _function(name, routine.doc, builder, body)


def _correct_then_predict(builder: Builder) -> c.Body:
    program, prefix = builder.symbols.program, builder.symbols.prefix
    given = {variable.name: name for variable, name in builder.parameters.items()}

    def call(name: str, routine: Routine) -> c.Call:
        arguments = (given[variable.name] for variable in routine.parameters)
        return c.call(c.WORD, f"{prefix}_{name}", builder.observer, *arguments)

    both = c.Binary(c.WORD, "|", (STATUS, call("predict", program.predict)))
    return c.Assign(STATUS, call("correct", program.correct)), c.Return(both)


def _fast_step(shortcut: Shortcut, guarded: c.Function, builder: Builder) -> c.Body:
    """Return a step that stores nothing until the witnesses have proved finite."""
    stores = DeferredStores(
        builder.outer, lambda scalar: builder.new_local(f"new_{builder.outer[scalar]}", scalar.type)
    )
    trial = stores.redirect(builder.block(shortcut.trial))
    rest = builder.block(shortcut.rest)
    witnesses = (builder.expression(each).substituted(stores.locals) for each in shortcut.witnesses)
    total = reduce(lambda left, right: c.Binary(left.type, "+", (left, right)), witnesses)
    failed = c.call(c.BOOL, f"{builder.symbols.prefix}_not_finite", total)
    return (
        _NO_FLAGS,
        *trial,
        c.Comment("Any non-finite value has spread to here. If so, start again with every guard."),
        c.If(failed, (c.Return(c.call(c.WORD, guarded.name, *guarded.parameters)),)),
        c.Comment("All is finite: keep it, and finish the step."),
        *stores.commit(rest),
        c.Return(STATUS),
    )


def _function(name: str, doc: str, builder: Builder, body: c.Body) -> c.Function:
    prefix, parameters = builder.symbols.prefix, (builder.observer, *builder.parameters.values())
    body = without_dead_stores(body, [*builder.locals, *parameters])
    used = c.names_used(body)
    unused = [c.Evaluate(c.Cast("void", "", (each,))) for each in parameters if each not in used]
    body = with_declarations(body, {local: builder.zero(local) for local in builder.locals})
    notes = [f"  {given.token}: {_describe(each)}" for each, given in builder.parameters.items()]
    return c.Function(
        name=f"{prefix}_{name}",
        result=f"{prefix}_status_t" if body and isinstance(body[-1], c.Return) else "void",
        parameters=parameters,
        body=(*unused, *body),
        doc="\n".join([doc, *notes]),
    )


def _describe(parameter: Variable) -> str:
    if isinstance(parameter, Word):
        return parameter.doc or "an unsigned integer"
    if not len(parameter):
        return "empty for this plant, and never read: pass NULL"
    size = "1 value" if len(parameter) == 1 else f"{len(parameter)} values"
    return f"{parameter.doc.rstrip('.')} ({size})" if parameter.doc else size
