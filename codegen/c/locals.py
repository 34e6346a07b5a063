"""The locals of a C function: drop dead stores, defer stores to the struct, place declarations."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from swobs.codegen.c import syntax as c


def without_dead_stores(body: c.Body, private: Collection[c.Name]) -> c.Body:
    """Drop the stores to `private` names that nothing reads, for compilers warn of those."""
    while dead := (set(private) - c.names_read(body)).intersection(c.targets(body)):
        body = tuple(_without(body, dead))
    return body


def _without(body: c.Body, dead: Collection[c.Expression]) -> Iterator[c.Statement]:
    for statement in body:
        if isinstance(statement, c.If):
            sides = (tuple(_without(side, dead)) for side in (statement.then, statement.otherwise))
            yield from branch(statement.condition, *sides)
        elif not (isinstance(statement, c.Assign) and statement.target in dead):
            yield statement


def branch(condition: c.Expression, then: c.Body, otherwise: c.Body) -> c.Body:
    """Return an `if` with no empty side, or a `?:` where both sides only assign the same scalar."""
    match [side if c.names_used(side) else () for side in (then, otherwise)]:
        case [], []:
            return ()
        case [], _:
            return (c.If(c.Unary(c.BOOL, "!", (condition,)), otherwise),)
        case _, []:
            return (c.If(condition, then),)
        case [c.Assign(target, yes)], [c.Assign(other, no)] if target == other:
            if not isinstance(yes, c.Conditional) and not isinstance(no, c.Conditional):
                return (c.Assign(target, c.Conditional(target.type, "", (condition, yes, no))),)
    return (c.If(condition, then, otherwise),)


def with_declarations(body: c.Body, zeros: Mapping[c.Name, c.Expression]) -> c.Body:
    """Declare each local as late and as far inside as it can be, and const if it is set once.

    `zeros` holds the locals that are used nowhere outside the body, each with the value that it
    starts from if a branch is the first to assign it.
    """
    used = [c.names_used((statement,)) for statement in body]
    stores, waiting = Counter(c.targets(body)), dict(zeros)
    result: list[c.Statement] = []
    for index, statement in enumerate(body):
        new = {name: waiting.pop(name) for name in list(waiting) if name in used[index]}
        match statement:
            case c.Assign(c.Name() as target, value) if target in new:
                statement = c.Declare(target, value, constant=stores[target] == 1)
            case c.For():
                statement = replace(statement, body=with_declarations(statement.body, new))
            case c.If(condition, then, otherwise):
                rest = body[index + 1 :]
                outside = [name for name in new if name in condition.names or _is_live(name, rest)]
                result += [c.Declare(name, new.pop(name)) for name in outside]
                sides = with_declarations(then, new), with_declarations(otherwise, new)
                statement = c.If(condition, *sides)
                waiting |= new  # what follows assigns these afresh, if it uses them
        result.append(statement)
    return tuple(result)


def _is_live(name: c.Name, body: c.Body) -> bool:
    """Return whether the body may read the value that a local has before it."""
    for statement in body:
        match statement:
            case c.Assign(target, value) if target == name:
                return name in value.names
            case c.If(condition, then, otherwise):
                if name in condition.names or _is_live(name, then) or _is_live(name, otherwise):
                    return True
            case _ if name in c.names_used((statement,)):
                return True
    return False


class DeferredStores:
    """Keeps in locals what a body assigns to parameters and to the struct, until `commit`."""

    def __init__(
        self, scalars: Collection[c.Expression], new_local: Callable[[c.Expression], c.Name]
    ) -> None:
        self._scalars, self._new_local = scalars, new_local
        self.locals: dict[c.Expression, c.Expression] = {}
        """The local that stands for each scalar that has been assigned."""

    def redirect(self, body: c.Body) -> c.Body:
        """Return the statements with a local for each scalar, from its first assignment on."""
        result: list[c.Statement] = []
        for index, statement in enumerate(body):
            if isinstance(statement, c.Assign) and self._is_new(statement.target):
                target, value = statement.target, statement.value.substituted(self.locals)
                later = {self.locals.get(each, each) for each in c.targets(body[index + 1 :])}
                is_copy = isinstance(value, c.Name) and not isinstance(target, c.Name)
                if is_copy and later.isdisjoint((target, value)):
                    self.locals[target] = value
                else:
                    self.locals[target] = self._new_local(target)
                    result.append(c.Assign(self.locals[target], value))
                continue
            for target in filter(self._is_new, c.targets((statement,))):
                self.locals[target] = self._new_local(target)
                result.append(c.Assign(self.locals[target], target))
            result += c.substituted((statement,), self.locals)
        return tuple(result)

    def commit(self, rest: c.Body) -> c.Body:
        """Return the stores to the struct, and then `rest`, which works on the struct itself."""
        members = [scalar for scalar in self.locals if not isinstance(scalar, c.Name)]
        stores = [c.Assign(member, self.locals.pop(member)) for member in members]
        return (*stores, *c.substituted(rest, self.locals))

    def _is_new(self, target: c.Expression) -> bool:
        return target in self._scalars and target not in self.locals
