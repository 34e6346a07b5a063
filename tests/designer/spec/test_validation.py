import pytest

import swobs
from swobs.designer.spec.toml import key_lines

SPEC = '''name = "p"  # [plant] A = "
noise.sensor = 0.1

[plant]
time = "discrete"
dt = 1
states = ['a]', "b\\"#"]
B = """
[1
 0]"""
C = [
  [1, 0],  # ]
]

[[mode]]
A = [[0.5, 0], [0, 0.5]]

[[mode]]
A = [[0.25, 0], [0, 0.5]]

[observer]
decay = 0.9
'''


def test_lines_are_found_past_strings_comments_and_long_values():
    expected = {"name": 1, "noise.sensor": 2, "[plant]": 4, "plant.B": 8, "plant.C": 11}
    expected |= {"Mode 2": 18, "A of mode 1": 16, "A of mode 2": 19, "observer.decay": 22}
    assert expected.items() <= key_lines(SPEC).items()


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ('name = "p"', "name = 3", "1: name must"),
        ("sensor = 0.1", "sensor = [1, 2]", "2: noise.sensor has 2 entries"),
        ("dt = 1\n", "", "4: plant.dt is missing"),
        ("dt = 1", "td = 1", "6: plant.td is not a known key"),
        ("'a]', ", "", "7: plant.states has 1 names"),
        ("'a]'", "'lost'", '7: Two columns of the estimates would have the title "lost"'),
        ("[1\n 0]", "[1 0]", "8: plant.B is 1 x 2.* transposed"),
        ("[1\n 0]", "[1; pi]", r'8: plant.B \(row 2, column 1\) is "pi"'),
        ("[1, 0],  #", "[1], [0],  #", "11: plant.C is 2 x 1.* transposed"),
        ("A = [[0.25, 0], [0, 0.5]]", "", "18: Mode 2 has no A"),
        ("[0.25, 0]", "[0.25, nan]", r"19: A of mode 2 \(row 1, column 2\) is nan"),
        ("[0.25, 0]", "[0.25]", "19: A of mode 2 has 1 entries in row 1"),
        ("decay = 0.9", "weight = 1", r"22: observer.weight .* which \[\[mode\]\] calls for"),
        ("decay = 0.9", 'method = "intervall"', '22: observer.method .* Did you mean "interval"'),
        ("[observer]", "[obsrever]", "21: obsrever is not a known key"),
    ],
)
def test_an_error_gives_the_line_of_its_key(tmp_path, old, new, start):
    (tmp_path / "p.toml").write_text(SPEC.replace(old, new))
    with pytest.raises(swobs.InputError, match=rf"p\.toml, line {start}"):
        swobs.read_spec(tmp_path / "p.toml")


def test_so_does_an_error_that_only_the_design_finds(tmp_path):
    plant = '[plant]\ntime = "discrete"\ndt = 1\nA = 0.5\nC = 1\n'
    (tmp_path / "p.toml").write_text(f'name = "p"\n{plant}[loss]\nreliable = ["y2"]')
    with pytest.raises(swobs.InputError, match=r"p\.toml, line 8: loss.reliable"):
        swobs.design_observer(swobs.read_spec(tmp_path / "p.toml"))
