from pathlib import Path

import pytest

import swobs

SPEC = """
name = "tank"
[plant]
time = "discrete"
dt = 1
A = [[0.9]]
Bd = [[1]]
C = [[1]]
[loss]
max_burst = 2
[observer]
disturbance_model = "ramp"
"""


@pytest.fixture
def spec():
    Path("tank.toml").write_text(SPEC)
    return "tank.toml"


def test_the_widest_table_fits_80_columns_and_says_what_does_not_apply(cli, spec):
    done = cli("compare", spec, "--steps", 300)
    assert done.status == 0
    assert max(map(len, done.out.splitlines())) <= 80
    assert "random walk" in next(line for line in done.out.splitlines() if "Error in d" in line)
    assert "renewal: " in done.out.partition("Not applicable")[2]


def test_a_saved_design_compares_as_its_spec_does_and_the_seed_counts(cli, spec):
    cli("design", spec, "-o", "tank.json")
    options = ("--steps", 300, "--json")
    first = cli("compare", spec, *options).json
    assert cli("compare", "tank.json", *options).json == first
    assert cli("compare", spec, "--seed", 1, *options).json["methods"] != first["methods"]
    assert first["auto"] == swobs.read_design("tank.json").method
    assert first["methods"]["kalman"]["scores"]["stepwise"]["ratio_to_kalman"] == 1


def test_the_function_refuses_a_run_of_no_samples(spec):
    with pytest.raises(swobs.InputError, match="steps is 0"):
        swobs.compare_methods(swobs.read_spec(spec), steps=0)
