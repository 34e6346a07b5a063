"""Show that an observer's C, built for this machine, equals the reference bit for bit."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from swobs.codegen.c.emit import emit
from swobs.codegen.driver import Driver
from swobs.codegen.host.compiler import definitions_in
from swobs.codegen.host.process import running_each_way
from swobs.codegen.host.script import play
from swobs.codegen.interpreter import Reference
from swobs.codegen.ir import Program
from swobs.codegen.lowering import lower
from swobs.codegen.records import Mismatch, compare
from swobs.codegen.verification.drift import measure_drift, plant_samples
from swobs.codegen.verification.stimulus import Stimulus
from swobs.codegen.visit import table_sizes
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.progress import Progress, silent

_FEWEST_SAMPLES, _MOST_SAMPLES = 200, 5000


@dataclass(frozen=True)
class Verification:
    """What `verify` found. The C passed if `mismatches` is 0."""

    steps: int
    mismatches: int
    """The number of steps at which any output differs."""
    first_mismatch: Mismatch | None
    drift: float
    """The largest distance of an estimate from the float64 textbook's, as a share of its peak."""
    table_entries: int
    entries_reached: int
    """How many of the `table_entries` the reference read."""
    steps_needed: int
    """With fewer `steps` than this, some table entry was not tried alone, to its last bit."""
    compiler: str
    """The command that built the C, with its flags. Of two builds, the one that differs more."""


@dataclass
class _Tally:
    """The mismatches of one build so far."""

    compiler: str
    mismatches: int = 0
    first: Mismatch | None = None

    def add(self, count: int, first: Mismatch | None) -> None:
        self.mismatches += count
        self.first = self.first or first


def verify(
    design: Design,
    *,
    steps: int = 100_000,
    seed: int = 0,
    code: Path | None = None,
    progress: Progress = silent,
) -> Verification:
    """Compare every output of every step of the generated C, or of the C in the folder `code`.

    Mismatches are returned. CheckError is raised if the C crashes or hangs, if a macro of its
    header is wrong, or if the reference is further from the textbook than rounding explains.
    """
    if steps < 1:
        raise InputError(f"Cannot verify {steps} steps. Ask for at least 1.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give one that is 0 or more.")
    program = lower(design)
    reference = Reference(program)
    progress("Compiling", 0, None)
    with running_each_way(program, code) as builds:
        progress("Measuring drift", 0, None)
        samples = plant_samples(design, min(max(steps // 10, _FEWEST_SAMPLES), _MOST_SAMPLES), seed)
        drift = measure_drift(design, program, samples)
        progress("Planning inputs", 0, None)
        plant_data = Driver(program, design.feedback(simulated=True)).inputs(samples)
        stimulus = Stimulus(program, plant_data, steps, seed)
        done, tallies = 0, [_Tally(host.compiler) for host in builds.hosts]
        for script in stimulus:
            expected = play(reference, script)
            for host, tally in zip(builds.hosts, tallies, strict=True):
                tally.add(*compare(program, expected, host.play(script), done))
            done += len(script)
            progress("Comparing", done, steps)
    if done != steps:
        raise CheckError(f"The comparison ended after {done} of {steps} steps, and proves nothing.")
    worst = max(tallies, key=lambda tally: tally.mismatches)
    if code and not worst.mismatches:
        _require_macros(program, builds.macros)
    return Verification(
        steps=done,
        mismatches=worst.mismatches,
        first_mismatch=worst.first,
        drift=drift,
        table_entries=sum(table_sizes(program).values()),
        entries_reached=len(reference.reads),
        steps_needed=stimulus.steps_needed,
        compiler=worst.compiler,
    )


def _require_macros(program: Program, found: Mapping[str, str]) -> None:
    """Raise CheckError unless each size, index and bit is defined as it was generated."""
    code = emit(program)
    for name, expected in definitions_in(code.header).items():
        if expected and found.get(name) != expected:
            fault = f"defines {name} as {found[name]}" if name in found else f"has no {name}"
            raise CheckError(
                f"The header {code.prefix}.h {fault}, where this design has {expected}. "
                "If it was edited or is of another design, generate it again."
            )
