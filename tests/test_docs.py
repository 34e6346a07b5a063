"""The manual's examples run, and its lists are complete."""

import pkgutil
import re
import runpy
import shlex
import subprocess
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import pytest
from pydantic import BaseModel

import swobs
from support.designs import design_of
from support.tools import require
from swobs._cli import main

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def run_commands(block):
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert (program, main(arguments)) == ("swobs", 0), line


def test_the_readmes_commands_c_and_python_work(tmp_path, monkeypatch):
    require("cc")
    monkeypatch.chdir(tmp_path)
    commands = blocks("README.md", "sh")[1].replace("--code", "--steps 1000 --code")
    run_commands(commands.replace("compare", "compare --steps 100"))
    Path("use.c").write_text(*blocks("README.md", "c"))
    subprocess.run(["cc", "-Wall", "-Werror", "-Iobserver/src", "-c", "use.c"], check=True)
    Path("use.py").write_text(*blocks("README.md", "python"))
    runpy.run_path("use.py")


def test_the_manuals_spec_runs_on_the_manuals_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cart.toml").write_text(*blocks("docs/spec.md", "toml"))
    Path("log.csv").write_text(*blocks("docs/logs.md", "csv"))
    run_commands(*blocks("docs/logs.md", "sh"))
    rows = Path("estimates.csv").read_text().splitlines()
    assert [row.split(",")[-2] for row in rows] == ["lost", "0", "1", "2"]


def test_the_python_pages_examples_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("use.py").write_text("\n".join(blocks("docs/python.md", "python")))
    made = runpy.run_path("use.py")
    assert "cart: method do" in capsys.readouterr().out
    assert list(made["estimates"].lost[100:103]) == [3, 3, 3]
    assert made["speed_error"].std() < made["plant"].x[:, 1].std()


def test_a_design_has_what_the_python_page_promises():
    design = design_of("dc_motor")
    promised = page("docs/python.md").split("## What is public")[1].split("\n## ")[0]
    paths = re.findall(r"`((?:design|spec)\.\w+)", promised)
    (plant_row,) = re.findall(r"^\| `design.plant` \|(.*)", promised, re.MULTILINE)
    paths += [f"design.plant.{name}" for name in re.findall(r"`(\w+)`", plant_row)]
    assert len(paths) > 15
    owners = SimpleNamespace(design=design, spec=design.spec)
    assert [path for path in paths if attrgetter(path)(owners) is None] == []


def table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def test_the_spec_page_lists_exactly_the_keys_there_are():
    listed = {}
    for section in page("docs/spec.md").split("\n## ")[1:]:
        listed[section.splitlines()[0]] = set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE))
    keys = {"Top level": set()}
    for name, field in swobs.Spec.model_fields.items():
        if table := table_in(field.annotation):
            keys["`[[mode]]`" if name == "mode" else f"`[{name}]`"] = set(table.model_fields)
        else:
            keys["Top level"].add(name)
    assert listed == keys


@pytest.mark.parametrize("name", swobs.__all__)
def test_a_public_name_is_documented_and_hides_no_module(name):
    assert re.search(rf"`{name}[`(]", page("docs/python.md"))
    assert name == "Progress" or getattr(swobs, name).__doc__  # a type alias can hold none
    modules = {module.name for module in pkgutil.iter_modules([str(ROOT), *swobs.__path__])}
    assert "hil" in modules
    assert name not in modules


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    def targets(path):
        links = re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text(encoding="utf-8"))
        return {(path.parent / link).resolve() for link in links}

    readme, pages = ROOT / "README.md", {path.resolve() for path in ROOT.glob("docs/*.md")}
    assert pages <= targets(readme)
    assert [link for path in (readme, *pages) for link in targets(path) if not link.exists()] == []
