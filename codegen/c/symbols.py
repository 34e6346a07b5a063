"""What a Program's parts are called in C. Header, source, harness and examples share these."""

from collections.abc import Sequence
from dataclasses import dataclass

from swobs.codegen.c.identifiers import Namespace, prefix_of, stem_of, stems_of
from swobs.codegen.ir import NOT_FINITE, UNCERTIFIED, Constant, Program, Variable, Vector, Word

WORD = "uint32_t"
_FIXED_SUFFIXES = (
    "t",
    "status_t",
    "init",
    "step",
    "correct",
    "predict",
    "not_finite",
    "infinity",
    "careful_step",
)


@dataclass(frozen=True)
class Entry:
    """An entry of an array in the API, with the macro for its index."""

    label: str
    stem: str
    macro: str


@dataclass(frozen=True)
class Layout:
    """The macros for an array in the API."""

    vector: Vector
    size: str
    entries: tuple[Entry, ...]


class Symbols:
    """The names at file scope, and those of the struct's members."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.prefix = prefix_of(program.name)
        self.real = "float" if program.number_type == "float32" else "double"
        self.space = Namespace(f"{self.prefix}_{suffix}" for suffix in _FIXED_SUFFIXES)
        self.layouts = {
            vector.name: self._layout(vector)
            for vector in (*program.inputs, *program.outputs)
            if isinstance(vector, Vector)
        }
        self.constants: dict[Constant, str] = {}
        for constant in (UNCERTIFIED, NOT_FINITE, *program.constants):
            self.constant(constant)
        members = Namespace()
        self.outputs = {output: members.variable(output.name) for output in program.outputs}
        self.memory = {kept: scalars_of(kept, members) for kept in program.memory}

    def constant(self, constant: Constant) -> str:
        """Return the macro of a constant, which the header then defines."""
        if constant not in self.constants:
            self.constants[constant] = self._macro(self._constant_stem(constant.name))
        return self.constants[constant]

    def elements(self, variable: Variable, name: str) -> list[str]:
        """Return each scalar of the word or array called `name`, by named index where one fits."""
        if isinstance(variable, Word):
            return [name]
        alike = [each for each in self.layouts.values() if each.vector.labels == variable.labels]
        if not alike:
            return [f"{name}[{index}]" for index in range(len(variable))]
        layout = next((each for each in alike if each.vector.name == variable.name), alike[0])
        return [f"{name}[{entry.macro}]" for entry in layout.entries]

    def type_of(self, variable: Variable) -> str:
        """Return the C type of the variable's scalars."""
        return WORD if isinstance(variable, Word) else self.real

    def local_space(self) -> Namespace:
        """Return a namespace for one function, in which nothing at file scope is hidden."""
        return Namespace(("obs", "status"), outer=self.space)

    def parameters(self, variables: Sequence[Variable]) -> list[str]:
        """Return the names of a function's parameters, after `obs`."""
        space = self.local_space()
        return [space.variable(variable.name) for variable in variables]

    def _constant_stem(self, name: str) -> str:
        """Spell the label in a name such as LOST_label as its index does, numbering and all."""
        kind, _, label = name.partition("_")
        for layout in self.layouts.values():
            for entry in layout.entries:
                if entry.label == label:
                    return f"{stem_of(kind)}_{entry.stem}"
        return stem_of(name) or "constant"

    def _macro(self, stem: str) -> str:
        return self.space.claim(f"{self.prefix}_{stem}".upper())

    def _layout(self, vector: Vector) -> Layout:
        name = stem_of(vector.name)
        entries = tuple(
            Entry(label, stem, self._macro(f"{name}_{stem}"))
            for label, stem in zip(vector.labels, stems_of(vector.labels), strict=True)
        )
        return Layout(vector, self._macro(f"num_{name}"), entries)


def scalars_of(variable: Variable, space: Namespace) -> list[str]:
    """Claim a name for a word, or one for each entry of a vector, such as `e_roll_gyro`."""
    if isinstance(variable, Word):
        return [space.variable(variable.name)]
    return [space.variable(f"{variable.name}_{stem}") for stem in stems_of(variable.labels)]
