"""Render a drawing as PNG, SVG or PDF, the same whatever the user's matplotlib settings.

Users' names may be in any script and of any length, and are never taken for markup.
"""

import io
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from swobs.designer.io.files import atomic_write

_FAMILY = "DejaVu Sans"

INK, GREY, PALE = "#1c2430", "#5d6877", "#a9b2be"
BLUE, AMBER, RED, GREEN = "#0b62c4", "#e08a00", "#c4261d", "#1f7a4d"
BOX_COLOUR = "#8fbdf2"
PAGE_WIDTH = 8.0
"""In inches, like all sizes of figures."""

_STYLE: dict[str, Any] = {
    "axes.edgecolor": PALE,
    "axes.formatter.limits": (-4, 5),
    "axes.labelcolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "figure.titlesize": 10.5,
    "font.size": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": PALE,
    "xtick.labelcolor": GREY,
    "ytick.color": PALE,
    "ytick.labelcolor": GREY,
}
_REPRODUCIBLE_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
_RC_PARAMS_LOCK = threading.Lock()
"""matplotlib takes settings only through its globals, which are borrowed and then put back."""


@dataclass(frozen=True)
class TextFitter:
    """Fits text to a width and a format. An SVG needs no glyphs: its viewer has its own fonts."""

    needs_glyphs: bool

    def fit(self, text: Text, inches: float) -> float:
        """Put a text on one line of at most this width, and return its width.

        What cannot be drawn is spelled as [U+XXXX]. Of a long text the ends are kept, since names
        often differ last.
        """
        given = " ".join(text.get_text().split())
        families = {
            letter: _font_with_glyph(letter) if self.needs_glyphs else _FAMILY
            for letter in filter(str.isprintable, given)
        }
        if self.needs_glyphs:
            text.set_fontfamily([*dict.fromkeys(filter(None, (_FAMILY, *families.values())))])
        letters = [each if families.get(each) else f"[U+{ord(each):04X}]" for each in given]
        text.set_text("".join(letters))
        kept = len(letters)
        while (width := _text_width(text)) > inches and kept:
            kept = min(kept - 1, int(kept * inches / width) + 1)
            head, tail = letters[: (kept + 1) // 2], letters[len(letters) - kept // 2 :]
            text.set_text("".join([*head, "…", *tail]))
        return width


Drawing = Callable[[Figure, TextFitter], None]
"""Gives an empty figure its size and its content. All users' text must be fitted."""


def save_figure(path: Path, drawing: Drawing) -> None:
    """Write a drawing in the format that the file's suffix names."""
    content = render_figure(drawing, path.suffix.lower().removeprefix("."))
    with atomic_write(path) as draft:
        draft.write_bytes(content)


def inline_svg(drawing: Drawing, name: str) -> str:
    """Return an <svg> element that shares no id with one of another name, on the same page."""
    svg = render_figure(drawing, "svg", salt=name).decode()
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", svg, count=1)
    return re.sub(r'<g id="[^"]*"', "<g", svg)


def render_figure(drawing: Drawing, kind: str, salt: str = "swobs") -> bytes:
    """Return a file of the format `kind`. The ids in an SVG derive from `salt`."""
    picture, style = io.BytesIO(), _STYLE | {"svg.hashsalt": salt}
    with _RC_PARAMS_LOCK, matplotlib.style.context(["default", style]), warnings.catch_warnings():
        if kind == "svg":  # its viewer draws the text, with fonts of its own
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure()
        drawing(figure, TextFitter(needs_glyphs=kind != "svg"))
        figure.savefig(picture, format=kind, metadata=_REPRODUCIBLE_METADATA[kind])
    content = picture.getvalue()
    return (
        re.sub(rb'<path d="[^"]*"', _round_path_coordinates, content) if kind == "svg" else content
    )


def _text_width(text: Text) -> float:
    font = text.get_fontproperties()
    return text_to_path.get_text_width_height_descent(text.get_text(), font, ismath=False)[0] / 72


@cache
def _font_with_glyph(letter: str) -> str | None:
    for family in _font_families():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if font_manager.get_font(path).get_char_index(ord(letter)):
            return family
    return None


@cache
def _font_families() -> list[str]:
    """Return matplotlib's own font, and then the machine's. Its others are for mathematics."""
    installed = {
        font.name
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400)
        and not Path(font.fname).is_relative_to(matplotlib.get_data_path())
    }
    return [_FAMILY, *sorted(installed)]


def _round_path_coordinates(path: re.Match[bytes]) -> bytes:
    """Keep a hundredth of a point: more digits only make the file larger."""
    return b" ".join(re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).split())
