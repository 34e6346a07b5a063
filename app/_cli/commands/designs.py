"""The commands init, design and check."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import swobs
from swobs._api.arguments import check_output
from swobs._cli.options import output_file
from swobs._cli.outcome import Outcome
from swobs._cli.progress import shown_progress
from swobs.designer.spec.validation import origin_of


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


def _examples_outcome() -> Outcome:
    from swobs._api.examples import example_title  # slow to import

    names = swobs.list_examples()
    width = max(map(len, names))
    return Outcome(
        [f"{name:{width}}  {example_title(name)}" for name in names], {"examples": names}
    )


def design(
    spec: Annotated[Path, Argument(metavar="SPEC", help="A spec (.toml).")],
    output: Annotated[
        Path | None, output_file("--output", "-o", metavar="FILE", help="Save the design, as JSON.")
    ] = None,
) -> Outcome:
    """Find observer gains, and certify them."""
    check_output(output, spec)
    with shown_progress() as progress:
        problem = swobs.read_spec(spec)
        result = swobs.design_observer(problem, progress=progress)
    outcome, origin = design_outcome(result), origin_of(problem)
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
) -> Outcome:
    """Recheck a saved design's certificate, with no solver."""
    summary = design_outcome(swobs.read_design(design))
    return Outcome([*summary.lines, "The certificate holds."], summary.data)


def design_outcome(design: swobs.Design) -> Outcome:
    """Return what is certified, and what the designer has to add."""
    name, number_type, guarantee = design.spec.name, design.spec.type, design.guarantee()
    lines = [
        f"{name}: method {design.method}, certified in {number_type}.",
        *(f"  {sentence}" for sentence in guarantee),
        *(f"  Note: {note}" for note in design.notes),
    ]
    data = {"name": name, "method": design.method, "type": number_type, **design.figures()}
    loss = design.spec.loss.model_dump(mode="json", exclude_none=True)
    return Outcome(lines, {**data, "loss": loss, "guarantee": guarantee, "notes": design.notes})
