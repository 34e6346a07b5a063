"""Users' names in a plot: in any script, of any length, and never taken for markup."""

from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_FAMILY = "DejaVu Sans"


def shortened(name: str, most: int) -> str:
    """Return a name on one line. Of a long one the ends are kept, since names often differ last."""
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def make_legible(figure: Figure, needs_glyphs: bool) -> None:
    """Give each text the fonts that it needs, and spell out as U+XXXX what cannot be drawn."""
    for text in figure.findobj(Text):
        content = text.get_text()
        if content.isascii() and content.isprintable():
            continue
        families = {
            letter: _family_with(letter) if needs_glyphs else _FAMILY
            for letter in filter(str.isprintable, content)
        }
        text.set_text("".join(c if families.get(c) else f"[U+{ord(c):04X}]" for c in content))
        if needs_glyphs:
            text.set_fontfamily([*dict.fromkeys(filter(None, (_FAMILY, *families.values())))])


@cache
def _family_with(letter: str) -> str | None:
    """Return the first font that has the letter. matplotlib's others are for mathematics."""
    installed = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400)
        and not Path(font.fname).is_relative_to(matplotlib.get_data_path())
    }
    for family in (_FAMILY, *sorted(installed)):
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(path).get_char_index(ord(letter)):
            return family
    return None
