import json
from pathlib import Path

import pytest

import swobs

MODEL = json.dumps({"A": [[0.5, 1], [0, 0.5]], "C": [1, 0]})
SPEC = 'name = "cart"\n[plant]\ntime = "discrete"\ndt = 1\n'


@pytest.fixture(autouse=True)
def _spec_with_a_model(_empty_folder):
    Path("cart.json").write_text(MODEL)
    Path("cart.toml").write_text(f'{SPEC}file = "cart.json"')


def test_the_saved_design_is_that_of_the_typed_spec_and_needs_no_model(cli):
    Path("typed.toml").write_text(f'{SPEC}A = "[.5 1; 0 .5]"\nC = [[1, 0]]')
    assert "Read A, C from cart.json." in cli("design", "cart.toml", "-o", "a.json").out
    cli("design", "typed.toml", "-o", "b.json")
    Path("cart.json").unlink()
    assert Path("a.json").read_bytes() == Path("b.json").read_bytes()
    assert cli("check", "a.json").status == 0


def test_no_output_overwrites_the_model(cli):
    for command in ("design", "run"):
        done = cli(command, "cart.toml", "-o", "cart.json")
        assert (done.status, "would overwrite the input cart.json" in done.err) == (2, True)
    with pytest.raises(swobs.InputError, match="would overwrite"):
        swobs.write_design(swobs.load_design("cart.toml"), "cart.json")
    assert Path("cart.json").read_text() == MODEL
    assert "-o cart_design.json" in cli("design", "cart.toml").out


@pytest.mark.parametrize("model", ["cart.json", "cart.mat"])
def test_a_model_in_place_of_a_spec_is_sent_to_plant_file(cli, model):
    assert "plant.file" in cli("generate", model, "-o", "code").err
