"""Read the manual's pages, and follow one as its reader would."""

import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path

from swobs._cli import main

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_FIGURE = re.compile(r"\d[\d,.]*\d|\d")


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return [text for kind, text in _FENCE.findall(page(name)) if kind == language]


def prose(text):
    return _FENCE.sub("", text)


def commands_in(text):
    """Return the arguments of each `swobs ...` in a block, an indented line or a span of code."""
    code = [line for _, block in _FENCE.findall(text) for line in block.splitlines()]
    code += re.findall(r"^    (.*)", prose(text), re.MULTILINE)
    code += re.findall(r"`([^`]+)`", prose(text))
    parts = [part.strip().removeprefix("$ ") for line in code for part in line.split("&&")]
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("swobs ")]


def shows(quoted, printed):
    """Say whether a page's output is the real one, but for figures, line breaks and each `...`."""

    def plain(text):
        return _FIGURE.sub("#", " ".join(text.split()))

    pieces = re.split(r"^\.\.\.$", quoted, flags=re.MULTILINE)
    return bool(re.fullmatch(".*".join(re.escape(plain(one)) for one in pieces), plain(printed)))


def follow(name, capture):
    """Do what each block of a page says, in order and in the current folder. C is built last."""
    spec, callers = None, []
    for language, text in _FENCE.findall(page(name)):
        match language:
            case "toml":
                spec = _save_spec(text, spec)
            case "sh":
                for line in text.splitlines():
                    assert _run(line) == 0, line
            case "console":
                _replay(text, capture)
            case "python":
                Path("use.py").write_text(text, encoding="utf-8")
                runpy.run_path("use.py")
            case "c":
                callers.append(text)
            case _:
                raise AssertionError(f"{name} has a block of {language!r}, which nothing tests")
    for caller in callers:
        Path("use.c").write_text(caller + "int main(void) { return 0; }\n", encoding="utf-8")
        flags = [
            "-std=c99",
            "-pedantic",
            "-Wall",
            "-Wextra",
            "-Wconversion",
            "-Werror",
            "-Iobserver/src",
        ]
        subprocess.run(["cc", *flags, "use.c", *Path("observer/src").glob("*.c")], check=True)


def _save_spec(text, earlier):
    """Save a whole spec under its name, or put one table in the place of the earlier spec's."""
    if name := tomllib.loads(text).get("name"):
        path = Path(f"{name}.toml")
    else:
        path, table = earlier, rf"^{re.escape(text.split()[0])}.*\n(.+\n)*"
        text, count = re.subn(table, text, path.read_text(encoding="utf-8"), flags=re.MULTILINE)
        assert count == 1
    path.write_text(text, encoding="utf-8")
    return path


def _replay(session, capture):
    for exchange in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        line, quoted = exchange.split("\n", 1)
        capture.readouterr()
        status, (out, err) = _run(line), capture.readouterr()
        assert bool(status) == quoted.startswith("Error:"), err
        printed = err[err.index("Error:") :] if status else out
        assert shows(quoted, printed), f"{line} now prints:\n{printed}"


def _run(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":  # which would install, and run this very test
        return subprocess.run(["make", "-n", *arguments], cwd=ROOT, capture_output=True).returncode
    assert program == "swobs", line
    assert "--port" not in arguments, "a test must never flash a board that is plugged in"
    quick = {"verify": ["--steps", "1000"], "report": ["--no-compare", "--steps", "100"]}
    return main([*arguments, *quick.get(arguments[0], [])])
