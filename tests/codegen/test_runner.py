import shlex
from dataclasses import replace

import numpy as np
import pytest

from support.programs import cart
from support.tools import require
from swobs.codegen import runner
from swobs.codegen.host import process
from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.interpreter import Reference
from swobs.codegen.records import input_dtype

PROGRAM = cart()


@pytest.fixture(autouse=True)
def _soon(monkeypatch):
    monkeypatch.setattr(runner, "WORTH_COMPILING", 50)


def outcome(*start):
    """Run in uneven stretches. Return whether all equals the reference, and the obstacle."""
    random, inputs = np.random.default_rng(0), np.zeros(200, input_dtype(PROGRAM))
    for name in ("u", "y"):
        inputs[name] = random.normal(size=inputs[name].shape)
    inputs["lost"] = random.integers(4, size=len(inputs))
    reference = Reference(PROGRAM)
    reference.init(*start)
    with runner.running(PROGRAM, *start) as running:
        parts = [running.run(part).tobytes() for part in np.split(inputs, [1, 40, 51, 52])]
    return b"".join(parts) == reference.run(inputs).tobytes(), running.obstacle


@pytest.mark.parametrize("start", [(), (np.arange(1.0, 1 + len(PROGRAM.init.parameters[0])),)])
def test_the_c_takes_over_where_the_reference_stands(start, monkeypatch):
    require("cc")
    lengths, run = [], Reference.run

    def counted(self, inputs):
        lengths.append(len(inputs))
        return run(self, inputs)

    monkeypatch.setattr(Reference, "run", counted)
    assert outcome(*start) == (True, None)
    assert lengths == [1, 39, 200]


@pytest.mark.parametrize(("cc", "why"), [("no-such-cc", "was not found"), ("false", "failed")])
def test_with_no_compiler_the_reference_goes_on(cc, why, monkeypatch):
    monkeypatch.setenv("CC", cc)
    is_equal, obstacle = outcome()
    assert is_equal
    assert why in obstacle


def test_fast_math_in_cc_changes_nothing(monkeypatch):
    require("cc")
    monkeypatch.setenv("CC", shlex.join([*host_compiler(), "-ffast-math"]))
    assert outcome()[0]


def test_c_that_differs_is_not_used(monkeypatch):
    require("cc")
    emitted = process.emit(PROGRAM)
    wrong = replace(emitted, source=emitted.source.replace("f * ", "f * 2 * ", 1))
    monkeypatch.setattr(process, "emit", lambda _: wrong)
    is_equal, obstacle = outcome()
    assert is_equal
    assert "differed from the reference" in obstacle
