"""The Python reference: any Program, computed to the same bits as its C."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swobs.codegen.arithmetic import Store, require_subnormals
from swobs.codegen.contents import vectors_of
from swobs.codegen.program import (
    STATUS,
    Assign,
    Block,
    Comment,
    If,
    Program,
    Routine,
    Sum,
    Variable,
    Vector,
    Word,
)
from swobs.codegen.records import Records, output_dtype
from swobs.codegen.words import Words

_Call = Callable[[Sequence[Any]], int]


class Reference:
    """One observer, which starts as after `init` with no arguments and keeps its state.

    The Program is turned into closures once, so that a step does not walk its tree.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._store = Store(vectors_of(program), program.number_type)
        self._words = Words(self._store)
        self.words = self._words.values
        """The present value of each word."""
        self.reads = self._words.reads
        """The table entries that have been read."""
        self._init = self._routine(program.init)
        self._correct = self._routine(program.correct)
        self._predict = self._routine(program.predict)
        self.init()

    def __getitem__(self, name: str) -> Any:
        """Return a copy of an output, such as `x`."""
        variable = {output.name: output for output in self.program.outputs}[name]
        return np.copy(self._reader(variable)())[()]

    def init(self, *arguments: ArrayLike | None) -> None:
        """Start again. An argument that is None or left out reads as zeros, like NULL."""
        self._store.clear()
        kept = (*self.program.outputs, *self.program.memory)
        self.words.update({word.name: 0 for word in kept if isinstance(word, Word)})
        missing = len(self.program.init.parameters) - len(arguments)
        _call(self._init, (*arguments, *[None] * missing))

    def correct(self, *arguments: ArrayLike | None) -> int:
        """Run `correct` with the arguments of the C function, and return its status."""
        return _call(self._correct, arguments)

    def predict(self, *arguments: ArrayLike | None) -> int:
        """Run `predict` with the arguments of the C function, and return its status."""
        return _call(self._predict, arguments)

    def step(self, record: np.void) -> np.void:
        """Return the output record for one input record."""
        output: np.void = self.run(np.array([record]))[0]
        return output

    def run(self, records: Records) -> Records:
        """Return the output records of one step per input record."""
        require_subnormals()
        program = self.program
        results = np.zeros(len(records), output_dtype(program))
        outputs = [(results[output.name], self._reader(output)) for output in program.outputs]
        statuses = results[STATUS.name]
        to_correct = [records[given.name] for given in program.correct.parameters]
        to_predict = [records[given.name] for given in program.predict.parameters]
        with np.errstate(all="ignore"):
            for k in range(len(records)):
                status = self._correct([column[k] for column in to_correct])
                statuses[k] = status | self._predict([column[k] for column in to_predict])
                for column, read in outputs:
                    column[k] = read()
        return results

    def _reader(self, variable: Variable) -> Callable[[], Any]:
        if isinstance(variable, Word):
            return self._words.expression(variable)
        values = self._store.view(variable[:])
        return lambda: values

    def _routine(self, routine: Routine) -> _Call:
        words, body = self.words, self._block(routine.body)
        parameters = [
            (given.name, self._store.view(given[:]) if isinstance(given, Vector) else None)
            for given in routine.parameters
        ]

        def call(arguments: Sequence[Any]) -> int:
            for (name, values), argument in zip(parameters, arguments, strict=True):
                if values is None:
                    words[name] = int(argument)
                else:
                    values[...] = argument
            words[STATUS.name] = 0
            for statement in body:
                statement()
            return words[STATUS.name]

        return call

    def _block(self, block: Block) -> list[Callable[[], None]]:
        return [self._statement(each) for each in block if not isinstance(each, Comment)]

    def _statement(self, statement: Sum | Assign | If) -> Callable[[], None]:
        if isinstance(statement, Sum):
            return self._store.adder(statement, self._words.index)
        if isinstance(statement, Assign):
            words, name = self.words, statement.target.name
            value = self._words.expression(statement.value)
            return lambda: words.__setitem__(name, value())
        condition = self._words.expression(statement.condition)
        then, otherwise = self._block(statement.then), self._block(statement.otherwise)

        def branch() -> None:
            for chosen in then if condition() else otherwise:
                chosen()

        return branch


def _call(routine: _Call, arguments: Sequence[ArrayLike | None]) -> int:
    require_subnormals()
    with np.errstate(all="ignore"):
        return routine([0 if argument is None else argument for argument in arguments])
