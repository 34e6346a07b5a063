"""A wheel must do outside the checkout all that the checkout does."""

import ast
import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from support.tools import require

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = PROJECT["tool"]["setuptools"]["package-dir"]


def sources():
    """Return every file of the package by its place in a wheel."""
    return {
        f"{package.replace('.', '/')}/{path.relative_to(ROOT / folder).as_posix()}": path
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.fixture(scope="module")
def unpacked_wheel(tmp_path_factory):
    """Build from a copy, since leftovers of an earlier build could hide a missing file."""
    copy, unpacked = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, copy / folder)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True)
    (wheel,) = copy.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(unpacked)
    return unpacked


def test_the_wheel_holds_every_source_template_and_firmware_file(unpacked_wheel):
    files = [path for path in (unpacked_wheel / "swobs").rglob("*") if path.is_file()]
    assert {path.relative_to(unpacked_wheel).as_posix() for path in files} == set(sources())


def test_the_demo_runs_from_the_wheel(unpacked_wheel, tmp_path):
    require("cc")
    # -S keeps the editable install, and with it the checkout, out of reach.
    paths = [str(unpacked_wheel), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    start = f"import sys; sys.path += {paths}; from swobs.__main__ import run; sys.exit(run())"
    done = subprocess.run(
        [sys.executable, "-B", "-S", "-c", start, "demo", "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        check=True,
    )
    result = json.loads(done.stdout)
    assert (result["verify"]["steps"], result["verify"]["mismatches"]) == (100_000, 0)
    assert (result["hil"]["steps"], result["hil"]["mismatches"]) == (1000, 0)
    assert not list(tmp_path.iterdir())


def imports_of(path):
    """Yield the full name of all that a file imports, in functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import, which these tests cannot follow."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_plain_install_brings_all_that_the_source_imports():
    def normal(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    declared = set(map(normal, PROJECT["project"]["dependencies"]))
    modules = [path for path in sources().values() if path.suffix == ".py"]
    imported = {name.split(".")[0] for path in modules for name in imports_of(path)}
    providers = packages_distributions()
    foreign = imported - sys.stdlib_module_names - {"swobs"}
    assert "numpy" in foreign
    assert [name for name in foreign if declared.isdisjoint(map(normal, providers[name]))] == []


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("designer", {"designer"}),
        ("codegen", {"designer", "codegen", "templates"}),
        ("hil", {"designer", "codegen", "templates", "firmware", "hil"}),
    ],
)
def test_imports_run_one_way(folder, allowed):
    names = [name for path in (ROOT / folder).rglob("*.py") for name in imports_of(path)]
    reached = {name.split(".")[1] for name in names if name.startswith("swobs.")}
    assert folder in reached
    assert reached <= allowed


def import_cycle(files):
    """Return the modules of some cycle, or none. `files` are by their places in a wheel."""
    modules = {
        place.removesuffix(".py").removesuffix("/__init__").replace("/", "."): path
        for place, path in files.items()
        if path.suffix == ".py"
    }
    imports = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports_of(path)}
        for module, path in modules.items()
    }
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1][1:]
    return []


def test_no_modules_import_each_other():
    assert import_cycle(sources()) == []


@pytest.mark.parametrize(
    ("text", "cycle"),
    [
        ("import numpy", []),
        ("import p.a", ["p.a", "p.b"]),
        ("from p import a", ["p.a", "p.b"]),
        ("from p import NAME", ["p", "p.a", "p.b"]),
        ("if TYPE_CHECKING:\n    from p.a import A", ["p.a", "p.b"]),
        ("def late():\n    from p.a import A", ["p.a", "p.b"]),
    ],
)
def test_an_import_cycle_would_be_found(tmp_path, text, cycle):
    texts = {"__init__.py": "from p.a import NAME", "a.py": "from p.b import B", "b.py": text}
    for name, content in texts.items():
        (tmp_path / name).write_text(content)
    assert sorted(import_cycle({f"p/{name}": tmp_path / name for name in texts})) == cycle
