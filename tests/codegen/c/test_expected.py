"""The C of one real example per family. SWOBS_REFRESH=1 rewrites it: read the diff."""

import os
from pathlib import Path

import pytest

import swobs

EXPECTED = Path(__file__).with_name("expected")
SAVED = Path(__file__).parents[2] / "compatibility" / "examples"
FAMILIES = {
    "dropout": "aircraft",
    "renewal": "aircraft_renewal",
    "multirate": "multirate",
    "switched_uio": "switched_slow",
    "interval": "interval",
    "descriptor": "descriptor",
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_c_of_each_family_is_as_expected(family, tmp_path):
    design = swobs.read_design(SAVED / f"{FAMILIES[family]}.json")
    for path in swobs.generate_code(design, tmp_path).files[:2]:
        expected = EXPECTED / family / path.name
        if os.environ.get("SWOBS_REFRESH"):
            expected.parent.mkdir(exist_ok=True)
            expected.write_bytes(path.read_bytes())
        assert path.read_text() == expected.read_text()
