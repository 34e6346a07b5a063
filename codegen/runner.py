"""Compute the reference's records at the speed of the generated C, where that can be trusted."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from swobs.codegen.host.compiler import strict_command
from swobs.codegen.host.player import Call
from swobs.codegen.host.process import Host, running_on_host
from swobs.codegen.host.script import Script, episode, play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program
from swobs.codegen.records import Records, compare
from swobs.codegen.verification.stimulus import Stimulus
from swobs.designer.arrays import Array
from swobs.designer.errors import CheckError, InputError, SwobsError

WORTH_COMPILING = 4000
"""About as many steps as the reference makes while the C is built and tried."""
_TRIAL_STEPS = 300
_BUILD_FAILED = "The C compiler failed. `swobs verify` shows how."


class Runner:
    """One observer, which keeps its state from call to call.

    It starts as the reference, and hands over to the C once the run has proved long. The C must
    first equal the reference on a trial with faults and losses, and on all the steps so far.
    """

    def __init__(self, program: Program, start: Sequence[Array], resources: ExitStack) -> None:
        self._program, self._resources = program, resources
        self._opening = episode(program, 1)
        self._opening["calls"] = Call.INIT if start else Call.INIT_NULL
        for parameter, values in zip(program.init.parameters, start, strict=False):
            self._opening["arguments"][parameter.name] = values
        self._reference = Reference(program)
        play(self._reference, self._opening)
        self._history: list[tuple[bytes, bytes]] = []
        self._steps = 0
        self._host: Host | None = None
        self.obstacle: str | None = None
        """Why a long run stayed with the reference, if it did."""

    def run(self, inputs: Records) -> Records:
        """Return the output records of one step per input record."""
        self._steps += len(inputs)
        if self._steps > WORTH_COMPILING and not (self._host or self.obstacle):
            try:
                self._host = self._proven_host(inputs)
            except (SwobsError, OSError) as error:
                self.obstacle = _BUILD_FAILED if isinstance(error, InputError) else str(error)
        if self._host:
            return self._host.play(self._steps_on(inputs))
        outputs = self._reference.run(inputs)
        if not self.obstacle:
            self._history.append((inputs.tobytes(), outputs.tobytes()))
        return outputs

    def _proven_host(self, coming: Records) -> Host:
        """Return the running C, in the state that the reference is in."""
        program = self._program
        host = self._resources.enter_context(running_on_host(program, command=strict_command()))
        rival = Reference(program)
        for script in Stimulus(program, coming, _TRIAL_STEPS, seed=0, searched=False):
            self._require_equal(play(rival, script), host.play(script))
        past = np.frombuffer(b"".join(inputs for inputs, _ in self._history), coming.dtype)
        host.play(self._opening)
        actual = host.play(self._steps_on(past))
        expected = np.frombuffer(b"".join(outputs for _, outputs in self._history), actual.dtype)
        self._require_equal(expected, actual)
        return host

    def _steps_on(self, inputs: Records) -> Script:
        script = episode(self._program, len(inputs))
        script["calls"], script["inputs"] = Call.STEP, inputs
        return script

    def _require_equal(self, expected: Records, actual: Records) -> None:
        if compare(self._program, expected, actual)[0]:
            raise CheckError("The compiled C differed from the reference. Try `swobs verify`.")


@contextmanager
def running(program: Program, *start: Array) -> Iterator[Runner]:
    """Yield a runner, and end the process of its C afterwards. `start` is passed to init."""
    with ExitStack() as resources:
        yield Runner(program, start, resources)
