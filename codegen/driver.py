"""Turn plant samples into a step's records, for a Program whose inputs may need its last output."""

from collections.abc import Callable

import numpy as np

from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program, Vector
from swobs.codegen.records import Records, inputs_of, output_dtype
from swobs.designer.arrays import Array
from swobs.designer.model.samples import Estimates, Feedback, Samples


class Driver:
    """The caller of one observer, from init on. Each call goes on where the last one ended.

    So stretches of any length, down to one sample, give the same records. `run` takes input
    records to output records and keeps the observer's state. By default it is a new reference.
    """

    def __init__(
        self,
        program: Program,
        feedback: Feedback | None,
        run: Callable[[Records], Records] | None = None,
    ) -> None:
        self._program, self._feedback = program, feedback
        self._run = run or Reference(program).run
        self._vectors = [each.name for each in program.outputs if isinstance(each, Vector)]
        self._steps = 0
        self._fed: dict[str, Array] = {}
        """The next step's further inputs. The first step gets zeros."""

    def records(self, samples: Samples) -> tuple[Records, Records]:
        """Return the inputs and the outputs of one step per sample."""
        inputs = inputs_of(self._program, samples)
        if self._feedback is None:
            return inputs, self._run(inputs)
        outputs = np.zeros(len(inputs), output_dtype(self._program))
        for k, u in enumerate(inputs["u"].astype(np.float64)):
            with np.errstate(over="ignore", under="ignore"):
                for name, values in self._fed.items():
                    inputs[name][k] = values
            outputs[k : k + 1] = self._run(inputs[k : k + 1])
            estimates: Estimates = {n: outputs[n][k].astype(np.float64) for n in self._vectors}
            self._fed = self._feedback(estimates, u, self._steps)
            self._steps += 1
        return inputs, outputs

    def inputs(self, samples: Samples) -> Records:
        """Return the inputs alone. The observer is run only if they depend on it."""
        if self._feedback is None:
            return inputs_of(self._program, samples)
        return self.records(samples)[0]
