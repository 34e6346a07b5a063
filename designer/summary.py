"""A design in a few lines, for a terminal or a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill

from swobs.designer.guarantee import COLUMNS, GuaranteeTable

_WIDTH = 100
_CELL_STYLE = 'style="text-align: left; vertical-align: top; padding: 0.1em 1em 0.1em 0"'
_FIGURE_STYLE = 'style="text-align: right; padding: 0.1em 1em 0.1em 0"'


@dataclass(frozen=True)
class Summary:
    """Any part may hold users' text."""

    title: str
    facts: dict[str, str]
    sections: dict[str, Sequence[str | GuaranteeTable]]
    """What stands under each heading."""

    def as_text(self) -> str:
        """Return the summary in lines that fit a terminal."""
        width = max(map(len, self.facts))
        lines = [_wrap_line("", self.title)]
        lines += [_wrap_line(f"  {name:{width}}  ", fact) for name, fact in self.facts.items()]
        for heading, parts in self.sections.items():
            lines.append(f"{heading}:")
            for part in parts:
                if isinstance(part, str):
                    lines.append(_wrap_line("  - ", part))
                else:
                    lines += [f"    {_printable(line)}" for line in part.lines()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return a fragment that takes a notebook's own colours, and that MathJax leaves alone."""
        sections = "".join(
            f"<p><strong>{escape(heading)}</strong></p><ul>{''.join(map(_list_item, parts))}</ul>"
            for heading, parts in self.sections.items()
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 55em">'
            f"<p><strong>{escape(self.title)}</strong></p>"
            f"{_html_table(list(self.facts.items()), _CELL_STYLE)}{sections}</div>"
        )


def _list_item(part: str | GuaranteeTable) -> str:
    if isinstance(part, str):
        return f"<li>{escape(part)}</li>"
    table = _html_table([("", *COLUMNS), *part.rows], _FIGURE_STYLE)
    return f'<li style="list-style: none">{table}</li>'


def _html_table(rows: Sequence[Sequence[str]], style: str) -> str:
    body = "".join(
        f"<tr><th {_CELL_STYLE}>{escape(name)}</th>"
        f"{''.join(f'<td {style}>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f'<table style="margin-left: 0">{body}</table>'


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _wrap_line(start: str, text: str) -> str:
    indent = " " * len(start)
    return fill(
        _printable(text),
        _WIDTH,
        initial_indent=start,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
