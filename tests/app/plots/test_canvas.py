import re

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from swobs._plots.canvas import render_figure

pytestmark = pytest.mark.filterwarnings("error")


def writing(text, texts):
    def draw(figure, fitter):
        figure.set_size_inches(3, 1)
        texts.append(figure.text(0, 0.5, text))
        fitter.fit(texts[-1], 2)

    return draw


@pytest.mark.parametrize(
    ("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_a_picture_neither_depends_on_the_users_settings_nor_changes_them(kind, mark, caplog):
    drawing = writing("$x^{$ ω 回転数", [])
    first = render_figure(drawing, kind)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert render_figure(drawing, kind) == first
        assert matplotlib.rcParams.copy() == before
    assert first.startswith(mark)
    assert not caplog.records


def test_what_no_font_can_draw_is_spelled_out():
    texts = []
    render_figure(writing("ω\x07\U0010fffd", texts), "png")
    assert texts[0].get_text() == "ω[U+0007][U+10FFFD]"


@pytest.mark.parametrize("middle", ["W", "回", "\x07"])
def test_a_long_name_fits_and_keeps_its_ends(middle):
    texts = []
    render_figure(writing(f"a{middle * 200}1", texts), "png")
    assert re.fullmatch(r"a.*….*1", texts[0].get_text())
    renderer = FigureCanvasAgg(texts[0].figure).get_renderer()
    assert 1 < texts[0].get_window_extent(renderer).width / renderer.dpi < 2.1
