"""Users' names in a plot: in any script, of any length, and never taken for markup."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

_FAMILY = "DejaVu Sans"


@dataclass(frozen=True)
class Lettering:
    """How a format takes text. An SVG needs no glyphs, since its viewer has fonts of its own."""

    needs_glyphs: bool

    def fit(self, text: Text, inches: float) -> float:
        """Put a text on one line of at most this width, and return its width.

        What cannot be drawn is spelled as [U+XXXX]. Of a long text the ends are kept, since names
        often differ last.
        """
        given = " ".join(text.get_text().split())
        families = {
            letter: _family_with(letter) if self.needs_glyphs else _FAMILY
            for letter in filter(str.isprintable, given)
        }
        if self.needs_glyphs:
            text.set_fontfamily([*dict.fromkeys(filter(None, (_FAMILY, *families.values())))])
        letters = [each if families.get(each) else f"[U+{ord(each):04X}]" for each in given]
        text.set_text("".join(letters))
        kept = len(letters)
        while (width := _width_of(text)) > inches and kept:
            kept = min(kept - 1, int(kept * inches / width) + 1)
            head, tail = letters[: (kept + 1) // 2], letters[len(letters) - kept // 2 :]
            text.set_text("".join([*head, "…", *tail]))
        return width


def _width_of(text: Text) -> float:
    font = text.get_fontproperties()
    return text_to_path.get_text_width_height_descent(text.get_text(), font, ismath=False)[0] / 72


@cache
def _family_with(letter: str) -> str | None:
    for family in _families():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(path).get_char_index(ord(letter)):
            return family
    return None


@cache
def _families() -> list[str]:
    """Return matplotlib's own font, and then the machine's. Its others are for mathematics."""
    installed = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400)
        and not Path(font.fname).is_relative_to(matplotlib.get_data_path())
    }
    return [_FAMILY, *sorted(installed)]
