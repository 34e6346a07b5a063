"""From the evidence to one HTML page. All text is escaped, and only the plots are markup.

MERGED: Keep a gain table of any size usable: in groups, of which only the first few are unfolded.
"""

import re
from dataclasses import dataclass
from importlib import metadata
from itertools import groupby

from jinja2 import Environment, PackageLoader, StrictUndefined

from swobs._plots.canvas import inline_svg
from swobs._plots.comparisons import state_errors
from swobs._report import run_figures, spec_tables, verdicts
from swobs._report.evidence import Evidence
from swobs._report.gains import Gains, gains_of
from swobs._report.tables import DIGITS, Table, comparison_tables
from swobs._report.verdicts import description, limits, stand_ins
from swobs.codegen.cost import cost_of
from swobs.codegen.lowering import lower
from swobs.designer.comparison.scores import Comparison

_MOST_OPEN, _MOST_SHOWN = 700, 250_000
"""In cells. The first is about two printed pages, and the second keeps a browser quick."""


@dataclass(frozen=True)
class Group:
    """Tables under one title, which the reader can fold."""

    title: str
    tables: list[Table]
    is_open: bool


def grouped(gains: Gains) -> tuple[list[Group], str | None]:
    """Return the groups and, if they do not all fit, the title of the first that is left out."""
    groups: list[Group] = []
    cells = 0
    for title, members in groupby(gains, key=lambda member: member[0]):
        tables = [table for _, table in members]
        cells += sum(len(table.rows) * len(table.columns) for table in tables)
        if groups and cells > _MOST_SHOWN:
            return groups, title
        groups.append(Group(title, tables, not groups or cells <= _MOST_OPEN))
    return groups, None


_NOT_TEXT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""What HTML or UTF-8 forbids, and what would turn the text after it around."""


def page_of(evidence: Evidence) -> str:
    """Return the page. It has no date, so the same evidence gives the same bytes."""
    design, run, comparison = evidence.design, evidence.run, evidence.comparison
    program, (law, gains) = lower(design), gains_of(design)
    cost = cost_of(program)
    gain_groups, first_left_out = grouped(gains)
    template = _environment().get_template("report/page.html.j2")
    page = template.render(
        version=metadata.version("swobs"),
        design=design,
        description=description(design),
        failures=evidence.failures,
        certificate=verdicts.certificate_verdict(design),
        equalities=[
            verdicts.host_verdict(evidence.host),
            verdicts.board_verdict(evidence.board),
        ],
        digests=verdicts.digests(program),
        guarantee=design.guarantee(),
        limits=limits(design),
        signals=spec_tables.signals(design),
        equations=spec_tables.equations(design),
        matrices=list(spec_tables.matrices(design)),
        settings=spec_tables.settings(design),
        run=run,
        run_notes=[*run.notes, *stand_ins(design)],
        plots=[
            (inline_svg(plot.drawing, f"run {index}"), plot.caption)
            for index, plot in enumerate(run_figures.plots(run))
        ],
        run_tables=[run_figures.estimate_table(run.whole), run_figures.loss_table(run.whole)],
        flags=run_figures.flag_facts(run.whole),
        comparison=comparison,
        comparison_plot=comparison and _bars(comparison, design.method),
        comparison_tables=comparison and comparison_tables(comparison),
        law=law,
        gain_groups=gain_groups,
        first_left_out=first_left_out,
        digits=DIGITS,
        cost=cost,
        cost_facts=verdicts.cost_facts(cost, evidence.board),
    )
    return _NOT_TEXT.sub(lambda found: f"[U+{ord(found[0]):04X}]", page)


def _bars(comparison: Comparison, method: str) -> str | None:
    """Return the plot of a comparison, unless it would be one bar."""
    if sum(bool(result.scores) for result in comparison.methods.values()) < 2:
        return None
    return inline_svg(state_errors(comparison, method), "comparison")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("swobs.templates", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["thousands"] = "{:,}".format
    return environment
