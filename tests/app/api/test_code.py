import pytest

import swobs
from support.designs import design_of


def test_no_c_is_written_for_gains_that_were_changed_after_the_proof(tmp_path):
    design = design_of("dc_motor")
    changed = design.model_copy(update={"K": 64 * design.K})
    with pytest.raises(swobs.CheckError, match="certificate does not hold"):
        swobs.generate_code(changed, tmp_path / "code")
    assert not list(tmp_path.iterdir())
