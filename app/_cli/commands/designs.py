"""The commands that work on specs and designs: init, design, check and compare."""

from __future__ import annotations

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import swobs
from swobs._api.arguments import check_output, check_plot
from swobs._cli.options import Plot, Seed, SpecOrDesign, output_file
from swobs._cli.output import Outcome, format_count, format_note, progress_display, wrap_line
from swobs._defaults import COMPARED_STEPS
from swobs._report.tables import TextTable, comparison_tables

_PROSE_WIDTH = 80


def init(
    example: Annotated[
        str, Argument(metavar="EXAMPLE", help="The bundled example to copy.")
    ] = "aircraft",
    output: Annotated[
        Path | None, output_file("--output", "-o", metavar="FILE", help="Default: EXAMPLE.toml.")
    ] = None,
    list_only: Annotated[
        bool, Option("--list", help="Only list the examples, and what each is.")
    ] = False,
) -> Outcome:
    """Write a commented spec to start from.

    A file that exists is never overwritten.
    """
    if list_only:
        return _examples_outcome()
    path = output or Path(f"{example}.toml")
    swobs.write_example(example, path)
    outcome = Outcome([f"Wrote {path}. Put your own plant in it."], {"spec": path})
    return outcome.suggesting("design", path, "-o", path.with_suffix(".json"))


def design(
    spec: Annotated[Path, Argument(metavar="SPEC", help="A spec (.toml).")],
    output: Annotated[
        Path | None, output_file("--output", "-o", metavar="FILE", help="Save the design, as JSON.")
    ] = None,
) -> Outcome:
    """Find observer gains, and certify them."""
    from swobs.designer.spec.validation import spec_origin  # pydantic would slow --help

    check_output(output, spec)
    with progress_display() as progress:
        problem = swobs.read_spec(spec)
        result = swobs.design_observer(problem, progress=progress)
    outcome, origin = design_outcome(result), spec_origin(problem)
    if origin.model:
        read = f"Read {', '.join(origin.model_keys) or 'nothing'} from {origin.model}."
        outcome = Outcome([read, *outcome.lines], outcome.data)
    if output is None:
        taken = Path(f"{spec.stem}.json").resolve() in map(Path.resolve, origin.files)
        name = f"{spec.stem}_design.json" if taken else f"{spec.stem}.json"
        return outcome.suggesting("design", spec, "-o", Path(name))
    swobs.write_design(result, output)
    outcome = Outcome([*outcome.lines, f"Wrote {output}."], {**outcome.data, "design": output})
    return outcome.suggesting("generate", output, "-o", output.parent / f"{output.stem}_observer")


def check(
    design: Annotated[Path, Argument(metavar="DESIGN", help="A saved design (.json).")],
    spec: Annotated[
        Path | None,
        Option("--spec", metavar="SPEC", help="Fail unless the design was made from this spec."),
    ] = None,
    code: Annotated[
        Path | None,
        Option("--code", metavar="DIR", help="Fail unless this is the design's C, unedited."),
    ] = None,
) -> Outcome:
    """Recheck a saved design's certificate, with no solver.

    With --spec and --code it also checks that the three belong together. That designs nothing and
    needs no compiler, and so gives the same verdict on every machine.
    """
    saved = swobs.read_design(design)
    notes, summary = swobs.check_design(saved, spec=spec, code=code), design_outcome(saved)
    limit = " in exact arithmetic only" if saved.rounding_warning else ""
    lines = [*summary.lines, f"The certificate holds{limit}."]
    if spec is not None:
        lines.append(f"The design was made from {spec}.")
    if code is not None:
        lines.append(f"The C in {code} was generated from it, and is unedited.")
    lines += map(format_note, notes)
    return Outcome(lines, {**summary.data, "notes": [*saved.notes, *notes]})


def compare(
    source: SpecOrDesign,
    steps: Annotated[
        int | None,
        Option(
            "--steps",
            min=1,
            metavar="N",
            help="Samples to score in each scenario.",
            show_default=f"{COMPARED_STEPS}, or more for a slow sensor",
        ),
    ] = None,
    seed: Seed = 0,
    plot: Plot = None,
) -> Outcome:
    """Put every method beside a Kalman filter and hold-last-value.

    All meet the same noise and losses, under constant, stepwise, sinusoidal and random-walk
    disturbances. A spec's own observer.method plays no part. A spec with sensors meets normal
    traffic, its outages and wild values instead, beside a Kalman filter and one fixed gain.
    """
    from swobs._api.comparisons import steps_to_compare
    from swobs._api.designs import read_spec_or_design  # slow to import

    check_plot(plot, source)
    with progress_display() as progress:
        given = read_spec_or_design(source)
        comparison = swobs.compare_methods(
            given, steps=steps or steps_to_compare(given), seed=seed, plot=plot, progress=progress
        )
    wrote = ["", f"Wrote {plot}."] if plot else []
    return Outcome([*_comparison_lines(comparison), *wrote], {**asdict(comparison), "plot": plot})


def design_outcome(design: swobs.Design) -> Outcome:
    """Return what is certified, and what the designer has to add."""
    name, number_type, guarantee = design.spec.name, design.spec.type, design.guarantee()
    fingerprint = swobs.design_fingerprint(design)
    table, (covered, *terms) = design.guarantee_table(), guarantee
    lines = [
        f"{design.headline}.",
        *(f"  Warning: {warning}" for warning in design.warnings),
        f"  {covered}",
        "",
        *(f"  {line}" for line in table.lines()),
        "",
        *(f"  {sentence}" for sentence in (*table.legend, *terms)),
        *(f"  Note: {note}" for note in design.other_notes),
        f"  Design fingerprint: {fingerprint}",
    ]
    data = {"name": name, "method": design.method, "type": number_type, **design.figures()}
    data["fingerprint"] = fingerprint
    loss = design.spec.loss.model_dump(mode="json", exclude_none=True)
    bounds = design.bounds and design.bounds.model_dump(exclude={"ellipsoids", "overshoot_factors"})
    said = {"guarantee": guarantee, "warnings": design.warnings, "notes": design.notes}
    return Outcome(lines, {**data, "loss": loss, "bounds": bounds, **said})


def _examples_outcome() -> Outcome:
    from swobs._api.examples import example_title  # slow to import

    names = swobs.list_examples()
    width = max(map(len, names))
    return Outcome(
        [f"{name:{width}}  {example_title(name)}" for name in names], {"examples": names}
    )


def _comparison_lines(comparison: swobs.Comparison) -> list[str]:
    legend = comparison.scenarios | comparison.baselines
    refusals = {name: one.refusal for name, one in comparison.methods.items() if one.refusal}
    blocks = [
        _paragraph_lines(
            f"{comparison.name}: RMS errors over {format_count(comparison.steps, 'sample')} of the "
            "same noise and losses.",
            *(f"  {name}: {meaning}." for name, meaning in legend.items()),
        ),
        *map(_table_lines, comparison_tables(comparison)),
        _paragraph_lines("Not applicable", *(f"  {name}: {why}" for name, why in refusals.items()))
        if refusals
        else [],
        _paragraph_lines(*comparison.findings),
    ]
    return [line for block in blocks if block for line in ("", *block)][1:]


def _table_lines(table: TextTable) -> list[str]:
    cells = [(table.corner, *table.columns), *((f"  {row[0]}", *row[1:]) for row in table.rows)]
    widths = [max(9, *map(len, column)) + 2 for column in zip(*cells, strict=True)][1:]
    return [f"{name:22}" + "".join(map(str.rjust, values, widths)) for name, *values in cells]


def _paragraph_lines(*paragraphs: str) -> list[str]:
    width = min(_PROSE_WIDTH, shutil.get_terminal_size().columns)
    return [line for text in paragraphs for line in wrap_line(text, width).split("\n")]
