import time
import tomllib
from pathlib import Path

import pytest

from support.designs import example_path
from swobs.designer.errors import InputError
from swobs.designer.io.spec_file import read_spec, with_named_files
from swobs.designer.spec.toml import parse_toml


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_burst", "max_bursts", 'loss.max_bursts is not a known key. Did you mean "max_burst"'),
        ("max_lost = 1", "decay = 0.9", r"It belongs under \[observer\]"),
        ("-5.53", "nan", r"plant.A \(row 2, column 4\) is nan"),
        ('time = "continuous"', "", "plant.time is missing"),
        ('"hybrid"', '"hybird"', 'Did you mean "hybrid"'),
        ("rate = 0.1", "rate = 1.5", "loss.rate.*less than 1"),
        ("dt = 0.05", "dt = true", "plant.dt must be a valid number"),
        ("[plant]", "mode = []\n[plant]", "mode must not be empty"),
        ('"aircraft"', '""', "name must not be empty"),
        ("[noise]", "[noise", "not valid TOML.*line"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    path = tmp_path / "spec.toml"
    path.write_text(example_path("aircraft").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_spec(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        read_spec(tmp_path / "absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_spec_is_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = example_path("aircraft").read_text().replace('"aircraft"', '"Drehzahl ω"')
    (tmp_path / "plain.toml").write_text(text, encoding="utf-8")
    (tmp_path / "other.toml").write_text(text, encoding=encoding, newline=newline)
    spec = read_spec(tmp_path / "other.toml")
    assert (spec.name, spec) == ("Drehzahl ω", read_spec(tmp_path / "plain.toml"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A = [0 1; -2 -3]", "MATLAB's style needs quotes"),
        (r'file = "C:\models\cart.mat"', "with / in place of each backslash"),
        ("dt =\N{NO-BREAK SPACE}1", "no-break space"),
        ('states = ["Höhe"]', "not UTF-8 text: line 2 has the byte 0xf6"),
    ],
)
def test_a_habit_from_elsewhere_gets_its_way_out(tmp_path, line, message):
    encoding = "cp1252" if "ö" in line else "utf-8"
    (tmp_path / "spec.toml").write_text(f"[plant]\n{line}\n", encoding=encoding)
    with pytest.raises(InputError, match=message):
        read_spec(tmp_path / "spec.toml")


@pytest.mark.parametrize(
    ("line", "way_out"),
    [
        ("dt = 0,01", "decimal point"),
        ("time = continuous  # sampled", 'needs quotes: time = "continuous"'),
        ("dt: 1", "The line reads: dt: 1"),
    ],
)
def test_a_slip_of_syntax_is_shown_with_the_way_out(tmp_path, line, way_out):
    (tmp_path / "spec.toml").write_text(f"[plant]\n{line}\n")
    with pytest.raises(InputError, match=f"line 2.*{way_out}"):
        read_spec(tmp_path / "spec.toml")


def dotted(parts, part="a", dot="."):
    return dot.join([part] * parts)


DEEP = {
    "a key": lambda n: f"{dotted(n)} = 1",
    "numbers as parts": lambda n: f"{dotted(n, '1')} = 1",
    "spaced parts": lambda n: "\t" + dotted(n, "a-_", " \t. ") + " = 1",
    "quoted parts": lambda n: dotted(n, r'"=\"#,]\\"') + " = 1",
    "literal parts": lambda n: dotted(n, "'\"\\'") + " = 1",
    "empty parts": lambda n: dotted(n, '""') + " = 1",
    "a table": lambda n: f"[{dotted(n)}]",
    "an array of tables": lambda n: f" [[ {dotted(n)} ]]",
    "an inline table's first key": lambda n: f"a = {{{dotted(n)} = 1}}",
    "a later one": lambda n: f"a = [1, {{b = [2, '}}'], {dotted(n)} = 1}}]",
    "lists": lambda n: f"a = {'[' * n}{']' * n}",
    "inline tables": lambda n: f"a = {'{a = ' * n}1{'}' * n}",
    "both": lambda n: f"a = {'[' * (n % 2)}{'[{a = ' * (n // 2)}1{'}]' * (n // 2)}{']' * (n % 2)}",
}
BEFORE = "# it's [\n\n  'b'. \"c\" = '''\n[''''\n" + 'd = ["""\n\\""""", # {\n]\n[e] # "\n'
"""Eight lines of valid TOML, in which a careless scanner would lose its way."""


@pytest.mark.parametrize("kind", DEEP)
def test_depth_up_to_the_limit_is_parsed(kind):
    text = BEFORE + DEEP[kind](8)
    assert parse_toml(Path("p.toml"), text) == tomllib.loads(text)


@pytest.mark.parametrize("depth", [9, 40_000])
@pytest.mark.parametrize(("before", "line"), [("", 1), (BEFORE, 9)], ids=["first", "later"])
@pytest.mark.parametrize("kind", DEEP)
def test_more_is_refused_before_tomllib_sees_it(tmp_path, monkeypatch, kind, before, line, depth):
    monkeypatch.delattr(tomllib, "loads")
    path = tmp_path / "p.toml"
    path.write_text(before + DEEP[kind](depth))
    with pytest.raises(InputError, match=rf"p\.toml, line {line}: .* more than 8 (parts|deep)"):
        read_spec(path)
    assert list(with_named_files([path])) == [path]


def test_dots_and_brackets_in_values_and_comments_do_not_count():
    deep = f"{dotted(20)} = {'[{' * 20}"
    text = f"# {deep}\n'{deep}' = \"{deep}\"\nb = '''\n{deep}'''\nc = [{'[0.5],' * 20}]"
    assert parse_toml(Path("p.toml"), text) == tomllib.loads(text)


def test_a_long_row_in_matlabs_style_is_not_taken_for_a_key():
    with pytest.raises(InputError, match="MATLAB's style needs quotes"):
        parse_toml(Path("p.toml"), f"A = [{'1. ' * 20};\n{'0. ' * 20}]")


@pytest.mark.parametrize("start", ["", "a = ", "a = {"])
@pytest.mark.parametrize("repeated", ['"\\', '\\"""\n', "'", " ", "a", ",", "0.5,1\n"])
def test_a_long_text_that_is_no_toml_is_refused_in_linear_time(start, repeated):
    began = time.process_time()
    with pytest.raises(InputError, match="not valid TOML"):
        parse_toml(Path("p.toml"), f"{start}{repeated * 100_000}?")
    assert time.process_time() - began < 2
