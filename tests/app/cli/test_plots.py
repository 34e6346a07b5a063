"""The option --plot."""

import subprocess
import sys
from pathlib import Path

import pytest

import swobs
from support.designs import design_of
from support.pages import Page
from support.tools import require

COMMANDS = [("run", "-o", "out.csv"), ("compare",), ("hil", "--board", "native")]


@pytest.fixture
def design():
    swobs.write_design(design_of("multirate"), "design.json")
    return "design.json"


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_command_draws_its_result(cli, design, command):
    require("cc")
    result = cli(*command, design, "--steps", 40, "--plot", "new/plot.SVG", "--json").json
    drawn = Page(result["plot"]).drawn
    if command[0] == "compare":
        assert (
            f"{result['methods']['multirate']['scores']['simulated']['ratio_to_kalman']:.2f}"
            in drawn
        )
    else:
        assert {"x1", "x3: error", "y2", "true", "estimate"} <= set(drawn)
        assert any(text.endswith(": passed") for text in drawn) == (command[0] == "hil")


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        ("plot.jpg", ".png, .svg or .pdf"),
        ("folder.png", "is a folder"),
        ("spec.svg/plot.png", "is not a folder"),
        ("x" * 300 + ".png", "too long"),
        ("spec.svg", "would overwrite"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_plot_is_refused_before_the_spec_is_even_read(cli, command, plot, cause):
    Path("folder.png").mkdir()
    Path("spec.svg").write_text("no spec")
    done = cli(*command, "spec.svg", "--plot", plot)
    assert done.status == 2
    assert cause in done.err


def test_a_plot_may_not_take_the_place_of_the_estimates():
    with pytest.raises(swobs.InputError, match="would overwrite"):
        swobs.write_estimates(design_of("multirate"), "out.png", plot="./out.png")
    assert not Path("out.png").exists()


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never(design):
    script = f"""
import sys, swobs, swobs._cli.application
assert "numpy" not in sys.modules and "pydantic" not in sys.modules
swobs.write_report, swobs.compare_methods, swobs.verify_on_board
swobs.write_estimates(swobs.read_design({design!r}), "out.csv", steps=5)
assert "matplotlib" not in sys.modules
swobs.write_estimates(swobs.read_design({design!r}), "out.csv", steps=5, plot="plot.png")
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
