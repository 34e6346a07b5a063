"""A design in a few lines, as text and as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill

_WIDTH = 100
_CELL = 'style="text-align: left; vertical-align: top; padding: 0.1em 1em 0.1em 0"'


@dataclass(frozen=True)
class Summary:
    """All of it may hold users' text."""

    title: str
    facts: dict[str, str]
    sections: dict[str, Sequence[str]]
    """Sentences under each heading."""


def as_text(summary: Summary) -> str:
    """Return the summary in lines that fit a terminal."""
    width = max(map(len, summary.facts))
    lines = [_wrapped("", summary.title)]
    lines += [_wrapped(f"  {name:{width}}  ", fact) for name, fact in summary.facts.items()]
    for heading, sentences in summary.sections.items():
        lines += [f"{heading}:", *(_wrapped("  - ", sentence) for sentence in sentences)]
    return "\n".join(lines)


def as_html(summary: Summary) -> str:
    """Return a fragment that takes a notebook's own colours, and that MathJax leaves alone."""
    rows = "".join(
        f"<tr><th {_CELL}>{escape(name)}</th><td {_CELL}>{escape(fact)}</td></tr>"
        for name, fact in summary.facts.items()
    )
    sections = "".join(
        f"<p><strong>{escape(heading)}</strong></p>"
        f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"
        for heading, sentences in summary.sections.items()
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 55em">'
        f"<p><strong>{escape(summary.title)}</strong></p>"
        f'<table style="margin-left: 0">{rows}</table>{sections}</div>'
    )


def _wrapped(start: str, text: str) -> str:
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
    indent = " " * len(start)
    return fill(
        shown, _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )
