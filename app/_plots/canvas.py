"""From a drawing to the bytes of a picture, the same whatever the user's matplotlib settings."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from swobs._plots.lettering import Lettering

Drawing = Callable[[Figure, Lettering], None]
"""Gives an empty figure its size and its content. All users' text must be fitted."""

INK, GREY, PALE = "#1c2430", "#5d6877", "#a9b2be"
BLUE, AMBER, RED, GREEN = "#0b62c4", "#e08a00", "#c4261d", "#1f7a4d"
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
_UNDATED: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
_SETTINGS = threading.Lock()
"""matplotlib takes settings only through its globals, which are borrowed and then put back."""


def rendered(drawing: Drawing, kind: str, salt: str = "swobs") -> bytes:
    """Return a file of the format `kind`. The ids in an SVG derive from `salt`."""
    picture, style = io.BytesIO(), _STYLE | {"svg.hashsalt": salt}
    with _SETTINGS, matplotlib.style.context(["default", style]), warnings.catch_warnings():
        if kind == "svg":  # its viewer draws the text, with fonts of its own
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure()
        drawing(figure, Lettering(needs_glyphs=kind != "svg"))
        figure.savefig(picture, format=kind, metadata=_UNDATED[kind])
    content = picture.getvalue()
    return re.sub(rb'<path d="[^"]*"', _shortened, content) if kind == "svg" else content


def inline_svg(drawing: Drawing, name: str) -> str:
    """Return an <svg> element that shares no id with one of another name, on the same page."""
    svg = rendered(drawing, "svg", salt=name).decode()
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", svg, count=1)
    return re.sub(r'<g id="[^"]*"', "<g", svg)


def _shortened(path: re.Match[bytes]) -> bytes:
    """Keep a hundredth of a point: more digits only make the file larger."""
    return b" ".join(re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).split())
