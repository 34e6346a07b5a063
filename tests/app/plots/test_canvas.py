import matplotlib
import pytest

from swobs._plots.canvas import rendered
from swobs._plots.lettering import shortened

pytestmark = pytest.mark.filterwarnings("error")


def writing(text, texts):
    def draw(figure):
        figure.set_size_inches(3, 1)
        texts.append(figure.text(0, 0.5, text))

    return draw


@pytest.mark.parametrize(
    ("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_picture_neither_depends_on_the_users_settings_nor_changes_them(kind, mark, caplog):
    drawing = writing("$x^{$ ω 回転数", [])
    first = rendered(drawing, kind)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert rendered(drawing, kind) == first
        assert matplotlib.rcParams.copy() == before
    assert first.startswith(mark)
    assert not caplog.records


def test_what_no_font_can_draw_is_spelled_out():
    texts = []
    rendered(writing("ω\x07\U0010fffd", texts), "png")
    assert texts[0].get_text() == "ω[U+0007][U+10FFFD]"


def test_long_names_that_differ_at_the_end_stay_apart():
    assert [shortened(f"left wheel\nspeed sensor {i}", 13) for i in "12"] == [
        "left w…nsor 1",
        "left w…nsor 2",
    ]
