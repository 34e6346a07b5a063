import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

import swobs
from support.designs import with_scenario
from support.edits import edited
from swobs.designer.arrays import SavedArray
from swobs.designer.io.fingerprint import OBSERVER_FIELDS, fingerprint_of, have_same_spec
from swobs.designer.registry import METHODS

SAVED = Path(__file__).parents[2] / "compatibility" / "designs"
DESIGN = swobs.read_design(SAVED / "do.json")
PINNED = {
    "descriptor": "256aea7d47ccedf3",
    "do": "705442d73693a468",
    "hybrid": "5a6c7b6ccefc06d9",
    "interval": "8dea82098e723c94",
    "multirate": "7cd4db9a15bdc954",
    "renewal": "31157b09a87c986e",
    "switched-uio": "288c0ac4b13fdb27",
}
"""These stand in users' C. Never change one."""
OTHER_FIELDS = {
    *("spec", "notes", "covers_rounding", "decoupled", "weights", "gains", "limit_gains"),
    *("decay", "state_decay", "mode_decay", "mean_square_decay", "gamma", "jump", "lipschitz_max"),
    *("factors", "pole_factors", "state_factors", "mean_square_factors"),
    *("gamma_factors", "decay_factors", "bounds", "warnings"),
    *("regimes", "claims", "start_covariance"),
}
"""Those that only prove or describe a design. The spec is digested apart."""


@pytest.mark.parametrize("name", PINNED)
def test_a_saved_design_keeps_its_fingerprint_for_ever(name, tmp_path):
    design = swobs.read_design(SAVED / f"{name}.json")
    swobs.write_design(design, tmp_path / "again.json")
    assert fingerprint_of(design) == PINNED[name]
    assert fingerprint_of(swobs.read_design(tmp_path / "again.json")) == PINNED[name]


def test_it_starts_with_a_digest_of_the_keys_as_written():
    spec = swobs.make_spec("a", plant={"time": "discrete", "dt": 1, "A": [[-0.0]], "C": [[1]]})
    text = '{"name": "a", "plant": {"A": [[0.0]], "C": [[1.0]], "dt": 1.0, "time": "discrete"}}'
    expected = hashlib.sha256(text.encode()).hexdigest()[:8]
    assert fingerprint_of(edited(DESIGN, spec=spec))[:8] == expected


def test_every_field_is_known_to_change_the_step_or_not_to():
    fields = {name for method in METHODS for name in method.design.model_fields}
    assert fields - OBSERVER_FIELDS - OTHER_FIELDS == set()


def test_the_last_bit_of_a_gain_makes_a_redesign():
    K = DESIGN.K.copy()
    K.flat[0] = np.nextafter(K.flat[0], 9)
    first, second = fingerprint_of(DESIGN), fingerprint_of(edited(DESIGN, K=K))
    assert first != second
    assert have_same_spec(first, second)


def test_another_dt_makes_another_spec():
    plant = DESIGN.spec.plant.model_copy(update={"dt": 0.2})
    other = edited(DESIGN, spec=DESIGN.spec.model_copy(update={"plant": plant}))
    assert not have_same_spec(fingerprint_of(DESIGN), fingerprint_of(other))


def test_notes_scenario_certificate_and_layout_play_no_part(tmp_path):
    other = with_scenario(edited(DESIGN, notes=["mine"], decay=0.999), seed=5)
    content = json.loads((SAVED / "do.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps(content, indent=4, sort_keys=True), newline="\r\n")
    assert fingerprint_of(other) == fingerprint_of(swobs.read_design(tmp_path / "a.json"))


def test_a_field_that_is_added_counts_only_away_from_its_default():
    class Earlier(BaseModel):
        spec: swobs.Spec
        K: SavedArray

    class Later(Earlier):
        basis: SavedArray | None = None
        compensated: tuple[int, ...] = ()

    fields = {"spec": DESIGN.spec, "K": DESIGN.K}
    designs = [Later(**fields), Later(**fields, basis=np.eye(4)), Later(**fields, compensated=[0])]
    same, *others = map(fingerprint_of, designs)
    assert fingerprint_of(Earlier(**fields)) == same not in others
