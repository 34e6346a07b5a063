"""From a design to C, and the comparison of that C with the Python reference on this machine."""

from dataclasses import dataclass
from pathlib import Path

from swobs._api.arguments import AnyPath
from swobs._api.designs import require_design
from swobs._defaults import VERIFIED_STEPS
from swobs.codegen.c.library import write_library
from swobs.codegen.cost import CodeCost, cost_of
from swobs.codegen.lowering import lower
from swobs.codegen.verification.verify import Verification, verify
from swobs.designer.design import Design
from swobs.designer.progress import Progress, silent


@dataclass(frozen=True)
class Library:
    """What `generate_code` wrote."""

    files: tuple[Path, ...]
    """The source and the header come first."""
    cost: CodeCost


def generate_code(design: Design, directory: AnyPath) -> Library:
    """Write the observer as a PlatformIO, Arduino and CMake library."""
    require_design(design)
    design.check()  # the header will say "certified"
    program = lower(design)
    return Library(tuple(write_library(program, Path(directory))), cost_of(program))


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
    return verify(design, steps=steps, seed=seed, code=folder, progress=progress)
