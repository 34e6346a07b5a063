from dataclasses import replace

import numpy as np
import pytest

from support.descriptor import random_descriptor
from support.designs import design_of
from swobs.codegen.driver import Driver
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.verification.verify import verify
from swobs.designer.errors import InputError
from swobs.designer.model.samples import Samples


def records(design, samples):
    return Driver(lower(design), design.feedback(simulated=False)).records(samples)


def test_the_c_equals_the_reference_with_feedthrough_and_forbidden_switches():
    result = verify(random_descriptor(0, 2), steps=2000)
    assert result.mismatches == 0
    assert result.entries_reached == result.table_entries > 0


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [("lost", 2, 1), ("y", np.nan, 3), ("u", np.inf, 2), ("phi", np.nan, 2), ("mode", 99, 1)],
)
def test_a_fault_is_flagged_and_forgotten(name, value, status):
    design = random_descriptor(0, 2)
    samples = next(design.simulate(300))
    inputs, clean = records(design, samples)
    inputs[name][20] = value
    outputs = Reference(lower(design)).run(inputs)
    assert not clean["status"].any()
    assert outputs["status"][20] == status
    assert np.isfinite(outputs["x"]).all()
    np.testing.assert_allclose(outputs["x"][-1], samples.truth["x"][-1], atol=1e-8)


def test_a_forbidden_switch_leaves_the_estimate():
    samples = Samples(np.ones((3, 1)), np.ones((3, 3)), mode=np.array([1, 1, 3]))
    _, outputs = records(random_descriptor(0, 2), samples)
    assert outputs["status"].tolist() == [0, 0, 1]
    assert outputs["x"][2].tolist() == outputs["x"][1].tolist() != [0, 0, 0]


def test_one_sample_at_a_time_gives_the_same_records():
    design = random_descriptor(0, 2)
    whole = next(design.simulate(20))
    driver = Driver(lower(design), design.feedback(simulated=True))
    parts = [
        driver.inputs(replace(whole, u=whole.u[[k]], y=whole.y[[k]], mode=whole.mode[[k]]))
        for k in range(20)
    ]
    assert np.concatenate(parts).tobytes() == records(design, whole)[0].tobytes()


def test_without_formulas_a_log_needs_a_callable():
    written, bare = design_of("lipschitz"), design_of("lipschitz", nonlinearity={"phi": None})
    samples = next(written.simulate(50))
    called = bare.with_phi(lambda x, u, k: [0, -0.9 * np.sin(x[0])])
    assert records(called, samples)[1].tobytes() == records(written, samples)[1].tobytes()
    assert verify(bare, steps=300).mismatches == 0
    with pytest.raises(InputError, match="needs phi"):
        records(bare, samples)
    with pytest.raises(InputError, match="A1 fails"):
        bare.with_phi(lambda x, u, k: x)
