import pytest

from support.designs import example_path
from swobs.designer.errors import InputError
from swobs.designer.spec_file import read_spec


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
