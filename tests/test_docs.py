"""The manual's examples run, and its lists are complete."""

import inspect
import pkgutil
import re
import runpy
import tomllib
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import pytest
import typer
from pydantic import BaseModel, ValidationError

import swobs
from support.boards import require_board
from support.designs import design_of
from support.manual import PAGES, ROOT, blocks, commands_in, follow, page, prose, shows
from support.pages import Page
from support.tools import require
from swobs._cli import main
from swobs._cli.application import application
from swobs.designer.registry import METHOD_NAMES
from swobs.hil.boards import find_board

COMMANDS = typer.main.get_command(application).commands


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_block_of_the_readme_works(capsys):
    require("cc", "make")
    follow("README.md", capsys)
    assert {"a.out", "cart", "estimates.csv", "report.html"} <= {p.name for p in Path().iterdir()}


def test_the_tutorial_prints_and_draws_what_it_shows(capsys):
    require_board(find_board("uno"))
    follow("docs/tutorial.md", capsys)
    drawn, kept = (Page(folder / "hoist.svg").drawn for folder in (Path(), ROOT / "docs"))
    assert [*filter(str.islower, drawn)] == [*filter(str.islower, kept)] != []


def test_quoted_output_may_differ_only_in_figures_and_in_what_it_leaves_out():
    printed = "Wrote 1,000 rows.\nAll is well.\n"
    assert shows("Wrote 3\n  rows.\n...\n", printed)
    assert not shows("Wrote 3 rows.\n", printed)
    assert not shows("Read 3 rows.\n...\n", printed)


def test_the_manuals_spec_runs_on_the_manuals_log():
    Path("cart.toml").write_text(*blocks("docs/spec.md", "toml"))
    Path("log.csv").write_text(*blocks("docs/logs.md", "csv"))
    assert main(commands_in(page("docs/logs.md"))[0]) == 0
    rows = Path("estimates.csv").read_text().splitlines()
    assert [row.split(",")[-2] for row in rows] == ["lost", "0", "1", "2"]


def parses(arguments):
    """Say whether the command line takes these words. Prose may leave out what is required."""
    if arguments in (["--help"], ["COMMAND", "--help"], ["--version"]):
        return True
    name, *rest = (word for word in arguments if word not in ("--json", "--help"))
    if name not in COMMANDS:
        return False
    try:
        COMMANDS[name].make_context(name, rest)
    except typer.TyperException as error:
        return error.format_message().startswith("Missing")
    return True


def unknown_keys(fragment):
    keys, unknown = tomllib.loads(fragment), []
    try:
        swobs.Spec.model_validate(keys)
    except ValidationError as error:
        wrong = ("extra_forbidden", "literal_error")
        unknown += [found["loc"] for found in error.errors() if found["type"] in wrong]
    if keys.get("observer", {}).get("method", "auto") not in ("auto", *METHOD_NAMES):
        unknown.append(("observer", "method"))
    return unknown


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_commands_parse_and_its_keys_exist(name):
    assert [words for words in commands_in(page(name)) if not parses(words)] == []
    assert [key for fragment in blocks(name, "toml") for key in unknown_keys(fragment)] == []
    tables = {
        table: model.model_fields
        for table, field in swobs.Spec.model_fields.items()
        if (model := table_in(field.annotation))
    }
    named = re.findall(rf"`({'|'.join(tables)})\.(\w+)[` ]", prose(page(name)))
    assert [(table, key) for table, key in named if key not in {*tables[table], "py"}] == []


def test_wrong_commands_and_keys_would_be_found():
    text = (
        "Try `swobs run\nx --fast`.\n\n    $ swobs desing x\n\n```sh\nswobs check a b  # no\n```\n"
    )
    assert [parses(words) for words in commands_in(text)] == [False] * 3
    assert unknown_keys("[loss]\nmax_brust = 1") == [("loss", "max_brust")]
    assert unknown_keys('[observer]\nmethod = "hybird"') == [("observer", "method")]


def test_the_commands_page_lists_exactly_the_commands_and_options_there_are():
    rows = re.findall(r"^\| `([a-z]+)([^`]*)` \|", page("docs/commands.md"), re.MULTILINE)
    listed = {name: set(re.findall(r"(?<![\w-])-[\w-]+", usage)) for name, usage in rows}
    assert listed == {
        name: {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
        - {"--output", *(one.name for one in command.params)}
        for name, command in COMMANDS.items()
    }


def test_the_page_on_choosing_has_a_row_for_every_method():
    rows = re.findall(r"^\| \[?`([\w-]+)`", page("docs/choosing.md"), re.MULTILINE)
    assert "descriptor" in set(METHOD_NAMES) <= set(rows)


def test_the_spec_page_names_exactly_the_methods_there_are():
    (row,) = re.findall(r"^\| `method` \|.*", page("docs/spec.md"), re.MULTILINE)
    assert set(re.findall(r'`"([\w-]+)"`', row)) == {"auto", *METHOD_NAMES}


def test_the_python_pages_examples_work(capsys):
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
    del listed["The design file"]
    keys = {"Top level": set()}
    for name, field in swobs.Spec.model_fields.items():
        if table := table_in(field.annotation):
            keys[f"`[[{name}]]`" if name in ("mode", "sensor") else f"`[{name}]`"] = set(
                table.model_fields
            )
        elif name == "range":  # whose keys are the user's
            keys["`[range]`"] = set()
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


def test_the_python_page_gives_each_function_the_arguments_that_it_has():
    table = page("docs/python.md").split("## Functions")[1]
    listed = dict(re.findall(r"^\| `(\w+)\((.*?)\)`", table, re.MULTILINE))
    assert set(listed) == {name for name in swobs.__all__ if name.islower()}
    for name, arguments in listed.items():
        words = re.findall(r"\w+", arguments)
        real = [
            one for one in inspect.signature(getattr(swobs, name)).parameters if one != "progress"
        ]
        assert words == (real[: len(words)] if arguments.endswith("...") else real), name


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", prose(path.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(name):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page(name)))
    here = ROOT / name
    return [((here.parent / to if to else here).resolve(), anchor) for to, anchor in links]


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_in_the_readme_and_its_links_lead_somewhere(name):
    assert name == "README.md" or f"]({name}) |" in page("README.md")
    for path, anchor in links_of(name):
        assert path.exists()
        assert not anchor or anchor in anchors_of(path), path
