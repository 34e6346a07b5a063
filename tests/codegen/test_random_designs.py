"""Sparse designs with awkward names, built in several ways, against the reference."""

import shlex

import numpy as np
import pytest

from support.c import STRICT
from support.made_up import SHAPES, made_up_design
from support.tools import require
from swobs.codegen.host.process import running_on_host
from swobs.codegen.host.script import play
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import compare, input_dtype
from swobs.codegen.verification.stimulus import Stimulus
from swobs.designer.methods.dropout.design import DropoutDesign

LOCALS = ["new", "new_prediction_x1", "z_x1", "gain", "pair", "careful_step", "obs", "z", "t", "x1"]
"""Names that the emitter uses itself, or that end as one of them does."""
BUILDS = ["gcc -O3 -march=native", "clang -O2 -march=native", "gcc -O0", "gcc -Os"]


def thinned(values, random):
    """Make about half of the entries 0, 1 or -1, and the same ones in each matrix of a table."""
    kind = random.integers(6, size=values.shape[-2:])
    return np.select([kind < 2, kind == 2], [0 * values, np.sign(values)], values)


def random_design(shape, random):
    design = made_up_design(**{"states": 4} | SHAPES[shape])
    name, *states = random.permutation(LOCALS).tolist()
    plant = design.spec.plant.model_copy(update={"states": states[: len(design.plant.states)]})
    fields = {key: getattr(design, key) for key in DropoutDesign.model_fields}
    fields |= {key: thinned(fields[key], random) for key in ("Az", "Bz", "Cz", "D", "K")}
    spec = design.spec.model_copy(update={"name": name, "plant": plant})
    return DropoutDesign(**fields | {"spec": spec})


@pytest.mark.parametrize(
    ("seed", "shape"), list(enumerate(sorted(SHAPES.keys() - {"32 channels"})))
)
def test_the_c_equals_the_reference(seed, shape):
    program = lower(random_design(shape, np.random.default_rng(seed)))
    build = shlex.split(BUILDS[seed % len(BUILDS)])
    require(build[0])
    script = np.concatenate(list(Stimulus(program, np.zeros(0, input_dtype(program)), 1000, seed)))
    with running_on_host(program, command=[*build, *STRICT, "-shared", "-fPIC"]) as host:
        assert compare(program, play(Reference(program), script), host.play(script)) == (0, None)
