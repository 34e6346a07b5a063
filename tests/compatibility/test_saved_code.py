"""C that the first release generated from designs/do.json. Users' CI still verifies such C."""

from pathlib import Path

import pytest

import swobs

HERE = Path(__file__).parent
CODE = HERE / "code" / "do"
DESIGN = swobs.read_design(HERE / "designs" / "do.json")


def test_it_passes_verify_which_says_what_it_could_not_compare():
    result = swobs.verify_code(DESIGN, code=CODE, steps=2000)
    assert result.mismatches == 0
    assert result.long_steps > 2**16
    assert "no design fingerprint" in result.notes[0]


def test_check_cannot_vouch_for_it_and_says_what_to_do():
    with pytest.raises(swobs.CheckError, match=r"no design fingerprint.*Generate it again.*verify"):
        swobs.check_design(DESIGN, code=CODE)


def test_its_header_does_not_go_with_a_new_source(tmp_path):
    header = swobs.generate_code(DESIGN, tmp_path).files[1]
    header.write_bytes((CODE / header.name).read_bytes())
    with pytest.raises(swobs.CheckError, match="Generate the two again"):
        swobs.verify_code(DESIGN, code=tmp_path)
