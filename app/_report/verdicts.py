"""The report's claims in words: what the observer is, what each check found, what is not proved.

A check that was not run is called that. The guarantee itself comes from the design.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Literal

from swobs._report.evidence import HostCheck
from swobs._report.tables import format_number
from swobs.codegen.c.emit import emit
from swobs.codegen.cost import CodeCost
from swobs.codegen.ir import Program
from swobs.codegen.verification.verify import Verification
from swobs.designer.design import Design
from swobs.designer.guarantee import format_figure
from swobs.hil.results import BoardRun, board_title, self_test_warning

Facts = dict[str, str]


@dataclass(frozen=True)
class Verdict:
    """`word` and `detail` make a tile at the top of the page, and `facts` a list further down."""

    subject: str
    state: Literal["passed", "failed", "open", "skipped"]
    word: str
    detail: str
    facts: Facts = field(default_factory=dict)


def certificate_verdict(design: Design) -> Verdict:
    """Return the verdict on a design that has passed its check."""
    if design.rounding_warning:
        why = f"It is not proved for the C, which rounds to {design.spec.type}."
        return Verdict("Certificate", "open", "Exact arithmetic only", why)
    if (decay := design.figures()["decay"]) is None:
        return Verdict("Certificate", "open", "Limited", "It holds, but has no worst-case decay.")
    claim = f"Decay {decay:.10g}"
    if design.bounds and (seconds := design.bounds.halving.proved):
        claim = f"An error halves within {format_figure(seconds)} s"
    return Verdict("Certificate", "passed", "Holds", f"{claim}, on the terms below.")


def host_verdict(host: HostCheck) -> Verdict:
    """Return the verdict on the C, as built for the machine that made the report."""
    subject, found = "C on the host", host.verification
    source = "generated afresh" if host.folder is None else f'found in the folder "{host.folder}"'
    if host.fault:
        facts = {"The C": source, "Cause": host.fault}
        return Verdict(subject, "failed", "Failed", "The comparison did not end.", facts)
    if found is None:
        facts = {"Cause": host.obstacle or ""}
        return Verdict(subject, "open", "Not verified", "The C could not be run here.", facts)
    facts = {
        "The C": source,
        "Built with": found.compiler,
        "Drift of the reference": f"{found.drift:.1e} of a signal's peak, from the method's "
        "textbook recursion in float64",
    }
    facts |= _coverage_facts(found)
    if found.first_mismatch:
        facts["First mismatch"] = str(found.first_mismatch)
    return _equality_verdict(subject, found.mismatches, found.steps, facts)


def board_verdict(run: BoardRun | None) -> Verdict:
    """Return the verdict on a board, if one was run."""
    if run is None:
        facts = {"To include one": "swobs report --board NAME"}
        return Verdict("C on a board", "skipped", "Not run", "No board was asked for.", facts)
    where = "emulated, not physical hardware" if run.emulated else "on a port given by the user"
    facts = {
        "The C": "as generated for this design",
        "Board": f"{run.board}, {where}",
        "Retries on the line": f"{run.retries:,}",
        **_coverage_facts(run),
    }
    if run.diagnosis:
        facts["Diagnosis" if run.mismatches else "Warning"] = run.diagnosis
    if loop := run.closed_loop:
        facts["Closed loop"] = loop.divergence or "The simulated plant kept within its limits."
    subject = "C on an emulated board" if run.emulated else "C on a board"
    if not run.passed and not run.mismatches:
        return Verdict(subject, "failed", "Diverged", "The closed loop passed a limit.", facts)
    if self_test_warning(run):
        detail = f"No mismatch in {run.steps:,} steps, but the board failed its self-test."
        return Verdict(subject, "open", "In doubt", detail, facts)
    return _equality_verdict(subject, run.mismatches, run.steps, facts)


def cost_facts(cost: CodeCost, run: BoardRun | None) -> Facts:
    """Return what is counted from the generated C, and what a board measured."""
    facts = {
        "One step, at most": f"{cost.multiplications:,} multiplications and "
        f"{cost.additions:,} additions",
        "Tables, in flash": f"{cost.table_bytes:,} bytes",
        "One observer, in RAM": f"{cost.state_bytes:,} bytes",
    }
    if run is None:
        return facts
    board = f"on {board_title(run)}"
    if step := run.cost:
        share = (
            ""
            if step.share_of_dt is None
            else f", {format_number(100 * step.share_of_dt, 3)}% of dt"
        )
        facts[f"One step {board}"] = f"{step}{share}"
    sizes = {"Code and tables": run.memory.observer_flash, "Stack": run.memory.stack}
    return facts | {f"{k} {board}": f"{size:,} bytes" for k, size in sizes.items() if size}


def source_digests(program: Program) -> Facts:
    """Return the SHA-256 of each file that `generate` writes, which ties the page to the C."""
    code = emit(program)
    files = {f"{code.prefix}.c": code.source, f"{code.prefix}.h": code.header}
    return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}


def unproved_claims(design: Design, *, has_log: bool) -> list[str]:
    """Return what a reader might take for proved, and is not."""
    tested = "nothing here tests it against the real one, as a report with --data would"
    if has_log:
        tested = "one log, below, can show that it is wrong, but not that it is right"
    sentences = [
        f"That the model is right. The proof is about the plant in the spec, and {tested}.",
        "Anything beyond the terms above, such as other losses than those named.",
        "Any typical figure, and the accuracy in the plots. Other runs will differ.",
        "That a controller is stable when it acts on these estimates.",
        "That the C equals its reference on every input, or with another compiler or other flags. "
        "Equality is tested, not proved.",
    ]
    if design.figures()["decay"] is None:
        return ["A worst-case decay of the whole error. This method has none.", *sentences]
    return sentences


def stand_in_notes(design: Design) -> list[str]:
    """Return a note if the runs had to use a stand-in for the nonlinearity."""
    nonlinearity = design.spec.nonlinearity
    if not design.plant.nonlinear_terms or (nonlinearity and nonlinearity.phi):
        return []
    return [
        "The spec has no nonlinearity.phi. Unless a function was given in Python, a stand-in "
        "takes its place in every run on this page."
    ]


def _coverage_facts(found: Verification | BoardRun) -> Facts:
    if not found.table_entries:
        return {}
    return {"Table entries reached": f"{found.entries_reached:,} of {found.table_entries:,}"}


def _equality_verdict(subject: str, mismatches: int, steps: int, facts: Facts) -> Verdict:
    if mismatches:
        detail = f"It differs from the reference in {mismatches:,} of {steps:,} steps."
        return Verdict(subject, "failed", "Mismatch", detail, facts)
    return Verdict(subject, "passed", "Equal", f"Bit for bit, in all {steps:,} steps.", facts)
