import pytest

from support.designs import example_path
from swobs.designer.errors import InputError
from swobs.designer.io.spec_file import read_spec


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
