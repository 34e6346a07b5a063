"""From a design to C, and the checks that spec, design and C belong together."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from swobs._api.arguments import AnyPath
from swobs._api.designs import read_spec, require_design, require_spec
from swobs._defaults import VERIFIED_STEPS
from swobs.codegen.c.library import write_library
from swobs.codegen.cost import CodeCost, cost_of
from swobs.codegen.lowering import lower
from swobs.codegen.verification.divergence import check_older_design
from swobs.codegen.verification.provenance import require_generated
from swobs.codegen.verification.verify import Verification, verify
from swobs.designer.design import Design
from swobs.designer.errors import CheckError
from swobs.designer.io.spec_changes import changed_keys
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import spec_origin


@dataclass(frozen=True)
class Library:
    """What `generate_code` wrote."""

    files: tuple[Path, ...]
    """The source and the header come first."""
    cost: CodeCost
    notes: tuple[str, ...] = ()
    """Warnings about a design that an earlier release saved, for the user to read."""


def generate_code(design: Design, directory: AnyPath) -> Library:
    """Write the observer as a PlatformIO, Arduino and CMake library.

    CheckError is raised, and nothing written, for an older design that is shown to diverge.
    """
    require_design(design)
    design.check()  # the header will say "certified"
    program, notes = lower(design), check_older_design(design)
    return Library(tuple(write_library(program, Path(directory))), cost_of(program), notes)


def check_design(
    design: Design, *, spec: Spec | AnyPath | None = None, code: AnyPath | None = None
) -> list[str]:
    """Prove the certificate again, and that the design is of `spec` and the C in `code` of it.

    It designs nothing and needs no compiler. Any failure raises CheckError, which names the keys
    or the file. The result is a list of notes: warnings about a design that an earlier release
    saved, and differences that are no failure.
    """
    require_design(design)
    design.check()
    faults, notes = [], list(check_older_design(design))
    if spec is not None:
        given = read_spec(spec) if isinstance(spec, str | PathLike) else spec
        require_spec(given)
        if changes := changed_keys(design, given):
            faults += [
                f"The design was not made from {spec_origin(given).path or 'this spec'}:",
                *(f"  {change}" for change in changes.values()),
                "Design it again and generate its C, or undo the change to the spec.",
            ]
        if given.scenario != design.spec.scenario:
            notes.append(
                "[scenario] differs from the design's copy, which is the one that simulations of "
                "the design follow. The gains and the C do not depend on it."
            )
    if code is not None:
        try:
            notes += require_generated(design, lower(design), Path(code))
        except CheckError as error:
            faults.append(str(error))
    if faults:
        raise CheckError("\n".join(faults))
    return notes


def verify_code(
    design: Design,
    *,
    code: AnyPath | None = None,
    steps: int = VERIFIED_STEPS,
    seed: int = 0,
    progress: Progress = silent,
) -> Verification:
    """Compile the C, and compare every output of every step with the reference, bit for bit.

    `code` is a folder that `generate_code` wrote; by default the C is generated afresh.
    A difference is no exception: look at `mismatches`.
    """
    require_design(design)
    folder = None if code is None else Path(code)
    found = verify(design, steps=steps, seed=seed, code=folder, progress=progress)
    return replace(found, notes=(*check_older_design(design), *found.notes))
