"""Read a report or an SVG as a browser would."""

from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    """`texts` are the runs of text, and `drawn` those inside plots. `tables` hold rows of cells."""

    def __init__(self, path):
        super().__init__()
        self.source = Path(path).read_text(encoding="utf-8")
        self.tags, self.attributes, self.texts, self.drawn, self.tables = set(), [], [], [], []
        self._last = None
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self._last = tag
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])

    def handle_data(self, data):
        if self._last == "style" or not (data := " ".join(data.split())):
            return
        (self.drawn if self._last == "text" else self.texts).append(data)
        if self._last in ("th", "td"):
            self.tables[-1][-1].append(data)

    def handle_endtag(self, tag):
        self._last = None

    def named(self, corner):
        """Return the tables with this first cell, as a dictionary by row and column each."""
        return [
            {
                (row[0], title): cell
                for row in rows
                for title, cell in zip(head[1:], row[1:], strict=True)
            }
            for head, *rows in self.tables
            if head[0] == corner
        ]
