"""What every family's check refuses, whatever its certificate."""

import numpy as np
import pytest

from support.designs import design_of, spec_of
from support.edits import edited
from swobs.designer.errors import CheckError

DESIGNS = {
    "dropout": ("dc_motor", {}),
    "renewal": ("dc_motor", {"observer": {"method": "renewal"}}),
    "multirate": ("multirate", {}),
    "switched-uio": ("switched", {}),
    "interval": ("interval", {}),
    "descriptor": ("lipschitz", {}),
}


def check_with_spec(family, **changes):
    example, tables = DESIGNS[family]
    design = design_of(example, **tables)
    edited(design).check()
    edited(design, spec=spec_of(example, **tables | changes)).check()


@pytest.mark.parametrize("key", ["E", "H"])
@pytest.mark.parametrize("family", sorted(DESIGNS.keys() - {"descriptor"}))
def test_a_proof_does_not_pass_for_a_plant_with_a_matrix_that_it_ignores(family, key):
    states = len(design_of(DESIGNS[family][0], **DESIGNS[family][1]).plant.states)
    with pytest.raises(CheckError, match=r"means nothing|not the one"):
        check_with_spec(family, plant={key: (0.01 * np.eye(states)).tolist()})


@pytest.mark.parametrize("family", ["dropout", "renewal", "multirate"])
def test_a_proof_for_one_mode_does_not_pass_for_two(family):
    A = spec_of(DESIGNS[family][0]).plant.A
    with pytest.raises(CheckError, match=r"means nothing|not the one"):
        check_with_spec(family, mode=[{"A": A}, {"A": (np.array(A) / 2).tolist()}])


@pytest.mark.parametrize("family", ["dropout", "renewal"])
def test_a_proof_does_not_pass_for_a_disturbance_that_reaches_the_sensors(family):
    with pytest.raises(CheckError, match=r"means nothing|not the one"):
        check_with_spec(family, plant={"Dd": [[1.0], [1.0]]})


@pytest.mark.parametrize("family", DESIGNS)
def test_a_design_does_not_pass_for_another_method(family):
    with pytest.raises(CheckError, match="not the one that the spec asks for"):
        check_with_spec(family, observer={"method": "uio"})


@pytest.mark.parametrize(
    ("family", "changes"),
    [
        ("renewal", {}),
        ("dropout", {"loss": {"periods": 2}}),
        ("multirate", {"loss": {"periods": None}}),
        ("switched-uio", {"bounds": {}}),
        ("descriptor", {"bounds": {}}),
    ],
)
def test_a_design_does_not_pass_where_auto_would_choose_another_family(family, changes):
    with pytest.raises(CheckError, match=r"means nothing|not the one"):
        check_with_spec(family, observer={"method": "auto"}, **changes)


@pytest.mark.parametrize("family", sorted(DESIGNS.keys() - {"renewal"}))
def test_a_design_does_not_pass_for_a_faster_decay_than_it_proves(family):
    with pytest.raises(CheckError, match=r"at most 1e-09|observer.decay means nothing"):
        check_with_spec(family, observer={"decay": 1e-9})


def test_a_burst_too_long_for_the_certificate_is_refused_without_building_its_graph():
    with pytest.raises(CheckError, match="too small"):
        check_with_spec("dropout", loss={"max_burst": 10**15})
