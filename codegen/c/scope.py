"""Where the variables of one function live: in the struct, in a parameter or in local scalars."""

from collections.abc import Sequence

from swobs.codegen.c.identifiers import Namespace
from swobs.codegen.c.symbols import WORD, Symbols, scalars_of
from swobs.codegen.c.tables import Tables
from swobs.codegen.ir import STATUS, Pick, Span, Variable, Word


class Scope:
    """Gives the C for each scalar, and makes a local of any variable it has not met."""

    def __init__(self, symbols: Symbols, tables: Tables, parameters: Sequence[Variable]) -> None:
        self.symbols = symbols
        self.tables = tables
        self.types = {"status": WORD}
        """The type of each local."""
        self.rows: dict[Pick, tuple[str, int]] = {}
        """Per Pick, the pointer that is in force for it, and where its entries start."""
        self._space = symbols.local_space()
        self.parameters = {each: self._space.variable(each.name) for each in parameters}
        self._scalars = {STATUS.name: ["status"]}
        for variable, name in self.parameters.items():
            self._scalars[variable.name] = symbols.elements(variable, name)
        for variable, name in symbols.outputs.items():
            self._scalars[variable.name] = symbols.elements(variable, f"obs->{name}")
        for variable, names in symbols.memory.items():
            self._scalars[variable.name] = [f"obs->{name}" for name in names]
        self.outer = {
            scalar: (variable, stem)
            for variable in (*parameters, *symbols.outputs, *symbols.memory)
            for scalar, stem in zip(
                self._scalars[variable.name], scalars_of(variable, Namespace()), strict=True
            )
        }
        """The scalars of the parameters and of the struct, each with its variable and a name."""

    def scalars(self, variable: Variable) -> list[str]:
        return self._scalars.get(variable.name) or self.localise(variable)

    def word(self, word: Word) -> str:
        return self.scalars(word)[0]

    def reals(self, span: Span) -> list[str]:
        return self.scalars(span.vector)[span.start : span.stop]

    def localise(self, variable: Variable) -> list[str]:
        """From here on, keep the variable in new locals. Return their names."""
        names = self._scalars[variable.name] = scalars_of(variable, self._space)
        self.types |= dict.fromkeys(names, self.symbols.type_of(variable))
        return names

    def stand_in(self, scalar: str) -> str:
        """Return a new local for the next value of a scalar that is not local."""
        variable, stem = self.outer[scalar]
        return self.local(f"new_{stem}", self.symbols.type_of(variable))

    def local(self, wish: str, c_type: str) -> str:
        """Return the name of a new local."""
        name = self._space.variable(wish)
        self.types[name] = c_type
        return name
