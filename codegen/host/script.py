"""A script: calls of an observer's functions with their arguments, one output record each."""

import numpy as np

from swobs.codegen.host.player import Call
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import STATUS, Program
from swobs.codegen.records import Records, input_dtype, output_dtype, record_dtype

Script = Records
"""Per step: `calls`, the bits of `Call`; the `arguments` of init; and the `inputs` of the rest."""


def script_dtype(program: Program) -> np.dtype[np.void]:
    """Return the packed record of one step of a script."""
    arguments = record_dtype(program, program.init.parameters)
    return np.dtype([("calls", "u1"), ("arguments", arguments), ("inputs", input_dtype(program))])


def episode(program: Program, steps: int) -> Script:
    """Return the script that starts with NULL, and then steps with inputs of zero."""
    script = np.zeros(steps, script_dtype(program))
    script["calls"] = Call.STEP
    script["calls"][:1] |= int(Call.INIT_NULL)
    return script


def play(reference: Reference, script: Script) -> Records:
    """Return what the harness must store after each step of a script.

    Like the harness, this joins the status of `predict` to that of the step or `correct` before.
    """
    program = reference.program
    results = np.zeros(len(script), output_dtype(program))
    inputs, status = script["inputs"], 0
    to_init = [script["arguments"][given.name] for given in program.init.parameters]
    to_correct = [inputs[given.name] for given in program.correct.parameters]
    to_predict = [inputs[given.name] for given in program.predict.parameters]
    outputs = [(output.name, results[output.name]) for output in program.outputs]
    statuses = results[STATUS.name]
    for k, calls in enumerate(script["calls"].tolist()):
        if calls & (Call.INIT | Call.INIT_NULL):
            reference.init(*(column[k] for column in to_init if calls & Call.INIT))
            status = 0
        if calls & (Call.STEP | Call.CORRECT):
            status = reference.correct(*(column[k] for column in to_correct))
        if calls & (Call.STEP | Call.PREDICT):
            status |= reference.predict(*(column[k] for column in to_predict))
        statuses[k] = status
        for name, column in outputs:
            column[k] = reference[name]
    return results
