import numpy as np
import pytest

from support.designs import design_of
from swobs.designer.model.samples import concatenate_samples


@pytest.mark.parametrize(
    ("example", "steps"),
    [("multirate", 2003), ("switched", 2003), ("interval", 2003), ("descriptor", 503)],
)
def test_every_kind_of_plant_goes_on_from_a_shorter_run_across_stretches(example, steps):
    design = design_of(example)
    short, long = (
        concatenate_samples(design.simulate(count, seed=4)) for count in (steps, steps + 40)
    )
    assert (len(short), len(long)) == (steps, steps + 40)
    np.testing.assert_equal(vars(short), vars(long.part(slice(steps))))
