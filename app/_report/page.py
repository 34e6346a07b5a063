"""From the evidence to one HTML page. All text is escaped, and only the plots are markup."""

import re
from importlib import metadata

from jinja2 import Environment, PackageLoader, StrictUndefined

from swobs._plots.canvas import inline_svg
from swobs._plots.comparisons import state_errors
from swobs._report import run_figures, spec_tables, verdicts, wording
from swobs._report.comparison import comparison_tables
from swobs._report.evidence import Evidence
from swobs._report.gain_groups import grouped
from swobs._report.gains import gains_of
from swobs._report.tables import DIGITS
from swobs.codegen.cost import cost_of
from swobs.codegen.lowering import lower
from swobs.designer.comparison.scores import Comparison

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
        description=wording.description(design),
        failures=evidence.failures,
        certificate=verdicts.certificate_verdict(design),
        equalities=[
            verdicts.host_verdict(evidence.host),
            verdicts.board_verdict(evidence.board),
        ],
        digests=verdicts.digests(program),
        guarantee=design.guarantee(),
        limits=wording.limits(design),
        signals=spec_tables.signals(design),
        equations=spec_tables.equations(design),
        matrices=list(spec_tables.matrices(design)),
        settings=spec_tables.settings(design),
        run=run,
        run_notes=[*run.notes, *wording.stand_ins(design)],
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
