"""Render the evidence as one HTML page. All text is escaped, and only the plots are markup."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from itertools import groupby

from jinja2 import Environment, PackageLoader, StrictUndefined

from swobs._plots.canvas import inline_svg
from swobs._plots.comparisons import state_error_bars
from swobs._report import run_figures, spec_tables, verdicts
from swobs._report.evidence import Evidence
from swobs._report.tables import DIGITS, TextTable, comparison_tables, matrix_table
from swobs._report.verdicts import stand_in_notes, unproved_claims
from swobs.codegen.cost import cost_of
from swobs.codegen.lowering import lower
from swobs.designer.comparison.scores import Comparison
from swobs.designer.guarantee import COLUMNS
from swobs.designer.listing import NamedGain

_MAX_OPEN_CELLS, _MAX_SHOWN_CELLS = 700, 250_000
"""The first is about two printed pages, and the second keeps a browser quick."""

_UNSAFE_CHARACTER = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
"""What HTML or UTF-8 forbids, and the controls that reverse the direction of text."""


@dataclass(frozen=True)
class GainGroup:
    """Tables under one title, which the reader can fold."""

    title: str
    tables: list[TextTable]
    is_open: bool


def render_page(evidence: Evidence) -> str:
    """Return the page. It has no date, so the same evidence gives the same bytes."""
    design, run, comparison = evidence.design, evidence.run, evidence.comparison
    program, listing = lower(design), design.listing()
    cost, table = cost_of(program), design.guarantee_table()
    gain_groups, first_left_out = group_gains(listing.gains)
    template = _template_environment().get_template("report/page.html.j2")
    page = template.render(
        version=metadata.version("swobs"),
        design=design,
        description=listing.description,
        failures=evidence.failures,
        certificate=verdicts.certificate_verdict(design),
        equalities=[
            verdicts.host_verdict(evidence.host),
            verdicts.board_verdict(evidence.board),
        ],
        digests=verdicts.source_digests(program),
        guarantee=design.guarantee(),
        figures=TextTable("", COLUMNS, table.rows),
        legend=table.legend,
        limits=unproved_claims(design, has_log=run.log is not None),
        signals=spec_tables.signals(design),
        equations=spec_tables.equations(design),
        matrices=list(spec_tables.matrices(design)),
        sensors=spec_tables.sensors(design),
        settings=spec_tables.settings(design),
        run=run,
        run_notes=[*run.notes, *stand_in_notes(design)],
        plots=[
            (inline_svg(plot.drawing, f"run {index}"), plot.caption)
            for index, plot in enumerate(run_figures.run_plots(run))
        ],
        run_tables=[run_figures.estimate_table(run.whole), run_figures.loss_table(run)],
        flags=run_figures.flag_facts(run.whole),
        misfit_table=run_figures.misfit_table(run.fit),
        innovation_plots=[
            (inline_svg(plot.drawing, f"innovations {index}"), plot.caption)
            for index, plot in enumerate(run_figures.innovation_plots(run))
        ],
        comparison=comparison,
        comparison_plot=comparison and _comparison_svg(comparison, design.method),
        comparison_tables=comparison and comparison_tables(comparison),
        law=listing.equations,
        gain_groups=gain_groups,
        first_left_out=first_left_out,
        digits=DIGITS,
        cost=cost,
        cost_facts=verdicts.cost_facts(cost, evidence.board),
    )
    return _UNSAFE_CHARACTER.sub(lambda found: f"[U+{ord(found[0]):04X}]", page)


def group_gains(gains: Iterable[NamedGain]) -> tuple[list[GainGroup], str | None]:
    """Return the gain tables in groups, of which only the first few are unfolded.

    If they do not all fit on a page, also return the title of the first group that is left out.
    """
    groups: list[GainGroup] = []
    cells = 0
    for title, members in groupby(gains, key=lambda gain: gain.group):
        tables = [gain_table(gain) for gain in members]
        cells += sum(len(table.rows) * len(table.columns) for table in tables)
        if groups and cells > _MAX_SHOWN_CELLS:
            return groups, title
        groups.append(GainGroup(title, tables, not groups or cells <= _MAX_OPEN_CELLS))
    return groups, None


def gain_table(gain: NamedGain) -> TextTable:
    """Return one matrix of gains as text."""
    return matrix_table(
        gain.letter, gain.rows, gain.columns, gain.values, gain.caption, gain.remark
    )


def _comparison_svg(comparison: Comparison, method: str) -> str | None:
    """Return the plot of a comparison, unless it would be one bar."""
    if sum(bool(result.scores) for result in comparison.methods.values()) < 2:
        return None
    return inline_svg(state_error_bars(comparison, method), "comparison")


def _template_environment() -> Environment:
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
