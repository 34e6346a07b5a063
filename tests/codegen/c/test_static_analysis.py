"""cppcheck, with its MISRA C:2012 addon, on the C of every example."""

import re
from pathlib import Path

import pytest

import swobs
from support.c import attempt, write_c
from support.delay_line import delay_line
from support.designs import design_of
from support.made_up import SHAPES, made_up_design
from support.manual import page
from support.precision import TIGHT
from swobs.codegen.lowering import lower

CPPCHECK = ["cppcheck", "--quiet", "--std=c99", "--template={id}"]
SAVED = Path(__file__).parents[2] / "compatibility" / "examples"
DESIGNS = {
    **{
        path.stem: lambda path=path: swobs.read_design(path)
        for path in sorted(SAVED.glob("*.json"))
    },
    **{
        name: lambda name=name: design_of(name)
        for name in ("balancer", "camera_cart", "drone_altitude", "spindle")
    },
    **TIGHT,
    "loop": lambda: made_up_design(states=15, outputs=2, reliable=["y1"]),
    "groups": lambda: made_up_design(**SHAPES["groups and reliable"]),
    "no inputs": lambda: made_up_design(**SHAPES["no inputs"]),
}
ADVISORY = {"2.3", "2.5", "8.7", "8.9", "12.1", "15.5", "17.8", "18.4", "19.2", "20.1"}
"""Each of these is an advisory rule in MISRA C:2012. Any other finding fails."""


def findings(source, *options):
    done = attempt(source.parent, *CPPCHECK, *options, source.name)
    assert (done.returncode, done.stdout) == (0, b"")
    return set(done.stderr.decode().split())


def misra_breaches(source, *options):
    """Return the rules that are broken. The results are real if rule 8.7 is, as the API does."""
    rules = {
        each.removeprefix("misra-c2012-") for each in findings(source, "--addon=misra", *options)
    }
    assert "8.7" in rules
    return rules - ADVISORY


def general_findings(source):
    # The API is called from elsewhere, and cppcheck is not meant to read the system's headers.
    return findings(source, "--enable=all", "-D__GNUC__") - {
        "unusedFunction",
        "missingIncludeSystem",
    }


def source_of(name, folder):
    return folder / write_c(lower(DESIGNS[name]()), folder)


@pytest.mark.parametrize("name", DESIGNS)
def test_no_mandatory_or_required_misra_rule_is_broken(name, tmp_path):
    source = source_of(name, tmp_path)
    assert misra_breaches(source, "-D__GNUC__") == set()
    assert "cppcheck-suppress" not in source.read_text() + source.with_suffix(".h").read_text()


@pytest.mark.parametrize("name", ["batch_reactor", "dc_motor_float64"])
def test_nor_is_one_under_any_other_compiler_or_target(name, tmp_path):
    assert misra_breaches(source_of(name, tmp_path), "--force") == set()


def test_nor_is_one_by_rings_and_gates(tmp_path):
    source = tmp_path / write_c(delay_line(), tmp_path)
    assert misra_breaches(source, "--force") == set()


def test_every_bundled_example_is_checked():
    assert set(swobs.list_examples()) <= set(DESIGNS)


def test_the_manual_gives_a_reason_for_each_advisory_rule_that_is_left():
    section = page("docs/c-api.md").split("## MISRA C")[1].split("\n## ")[0]
    assert set(re.findall(r"^\| (\d+\.\d+) \|", section, re.MULTILINE)) == ADVISORY


@pytest.mark.parametrize(
    "name",
    ["aircraft", "aircraft_renewal", "multirate", "switched", "interval", "lipschitz", "loop"],
)
def test_cppcheck_s_own_checks_find_nothing(name, tmp_path):
    assert general_findings(source_of(name, tmp_path)) == set()


def test_cppcheck_reads_the_functions(tmp_path):
    source = source_of("aircraft", tmp_path)
    text = source.read_text().replace("obs->x[AIRCRAFT_X_BANK] =", "obs->x[4] =")
    source.write_text(text.replace("(obs->burst < 3u)", "(obs->burst)"))
    assert "arrayIndexOutOfBounds" in general_findings(source)
    assert "14.4" in misra_breaches(source, "-D__GNUC__")


@pytest.mark.parametrize("name", DESIGNS)
def test_the_source_defines_no_macro_that_it_does_not_use(name, tmp_path):
    text = source_of(name, tmp_path).read_text()
    uses = re.sub(r"#define \w+", "", text)
    assert [m for m in re.findall(r"#define (\w+)", text) if not re.search(rf"\b{m}\b", uses)] == []
