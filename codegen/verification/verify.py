"""Show that an observer's C, built for this machine, equals the reference bit for bit."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any

from swobs.codegen.c.names import Symbols
from swobs.codegen.driver import Driver
from swobs.codegen.host.compiler import writable_variables
from swobs.codegen.host.process import Builds, running_each_way
from swobs.codegen.host.script import Script
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import Mismatch
from swobs.codegen.verification.drift import measure_drift, plant_samples
from swobs.codegen.verification.long_runs import differences, long_scripts
from swobs.codegen.verification.provenance import UsersCode
from swobs.codegen.verification.snapshots import compare_snapshots
from swobs.codegen.verification.stimulus import Stimulus
from swobs.codegen.verification.trials import Trials
from swobs.codegen.verification.twins import Twins
from swobs.codegen.visit import table_sizes
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.progress import Progress, silent
from swobs.designer.wording import quote_names

_FEWEST_SAMPLES, _MOST_SAMPLES = 200, 5000
_TRIAL_SHARE = 0.5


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
    long_steps: int = 0
    """The further steps that edited C passed, in runs that outlast a counter of 16 bits."""
    diagnosis: str | None = None
    """The likely cause of the mismatches, and the way out."""
    notes: tuple[str, ...] = ()
    """What could not be compared, and warnings about a design that an earlier release saved."""
    branches: int = 0
    """Two for each condition, such as a gate."""
    branches_reached: int = 0
    ring_positions: int = 0
    """The rows of all the rings that keep the past for late sensors."""
    positions_reached: int = 0


def verify(
    design: Design,
    *,
    steps: int = 100_000,
    seed: int = 0,
    code: Path | None = None,
    progress: Progress = silent,
) -> Verification:
    """Compare every output of every step of the generated C, or of the C in the folder `code`.

    Mismatches are returned. CheckError is raised if the C crashes or hangs, if it keeps variables
    of its own, if its header is not this design's, or if the reference is further from the
    textbook than rounding explains.
    """
    if steps < 1:
        raise InputError(f"Cannot verify {steps} steps. Ask for at least 1.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give one that is 0 or more.")
    program = lower(design)
    subject = None if code is None else UsersCode(design, program, code)
    is_edited = subject is not None and subject.is_edited
    reference = Reference(program)
    progress("Compiling", 0, None)
    with ExitStack() as stack:
        try:
            builds = stack.enter_context(running_each_way(program, code, with_generated=is_edited))
        except InputError as error:
            if subject and (cause := subject.other_design()):
                raise CheckError(f"{cause}\n{error}") from None
            raise
        progress("Measuring drift", 0, None)
        samples = plant_samples(design, min(max(steps // 10, _FEWEST_SAMPLES), _MOST_SAMPLES), seed)
        drift = measure_drift(design, program, samples)
        progress("Planning inputs", 0, None)
        plant_data = Driver(program, design.feedback(simulated=True)).inputs(samples)
        can_restore = Symbols(program).saved_bytes in builds.macros
        trials = Trials(design, program, seed) if design.has_long_counters and can_restore else ()
        tried = min(len(trials), int(steps * _TRIAL_SHARE))
        stimulus = Stimulus(
            program, plant_data, steps - tried, seed, searched=not design.has_long_counters
        )
        twins = Twins(reference, builds.hosts)
        for script in stimulus:
            twins.play(script)
            progress("Comparing", twins.steps, steps)
        for trial in islice(trials, tried):
            twins.play_from(trial.saved, trial.script)
            progress("Comparing", twins.steps, steps)
        if twins.steps != steps:
            raise CheckError(
                f"The comparison ended after {twins.steps} of {steps} steps, and proves nothing."
            )
        long_steps, statics, reached = 0, _own_variables(builds), _coverage(reference)
        if is_edited and not any(twins.mismatches):
            progress("Comparing long runs", 0, None)
            scripts = long_scripts(program, plant_data, stimulus.letters)
            long_steps = _compare_long_runs(builds, scripts, twins)
        in_long_run = long_steps > 0 and any(twins.mismatches)
        if can_restore and not any(twins.mismatches):
            compare_snapshots(twins, program, plant_data, seed)
    worst = twins.mismatches.index(max(twins.mismatches))
    mismatches, compiler = twins.mismatches[worst], builds.hosts[worst].compiler
    diagnosis = None
    if mismatches:
        diagnosis = _diagnose(subject, statics, compiler, in_long_run=in_long_run)
        steps, long_steps = max(twins.steps, steps + long_steps * in_long_run), 0
    elif statics:
        raise CheckError(statics)
    elif subject:
        subject.require_header(builds.macros)
    return Verification(
        steps=steps,
        mismatches=mismatches,
        first_mismatch=twins.first[worst],
        drift=drift,
        steps_needed=max(stimulus.steps_needed, ceil(len(trials) / _TRIAL_SHARE)),
        compiler=compiler,
        long_steps=long_steps,
        diagnosis=diagnosis,
        notes=subject.notes if subject and not mismatches else (),
        **reached,
    )


def _coverage(reference: Reference) -> dict[str, Any]:
    """Return the fields of a `Verification` that say how much of the Program has run so far."""
    program = reference.program
    return {
        "table_entries": sum(table_sizes(program).values()),
        "entries_reached": len(reference.reads),
        "branches": len(reference.branches),
        "branches_reached": sum(reference.branches),
        "ring_positions": sum(ring.length for ring in program.rings),
        "positions_reached": len(reference.positions),
    }


def _compare_long_runs(builds: Builds, scripts: Iterable[Script], twins: Twins) -> int:
    """Play the scripts until one shows a mismatch, and return the number of their steps."""
    assert builds.generated is not None
    done = 0
    for script in scripts:
        expected = builds.generated.play(script)
        for i, host in enumerate(builds.hosts):
            twins.note(i, *differences(host, script, expected, twins.steps + done))
            if twins.mismatches[i]:
                return done + len(script)
        done += len(script)
    return done


def _own_variables(builds: Builds) -> str | None:
    """Return the fault, if a build has writable variables that the generated C's has not."""
    if builds.generated is None:
        return None
    usual = writable_variables(builds.generated.library)
    names = {name for host in builds.hosts for name in writable_variables(host.library) - usual}
    if not names:
        return None
    return (
        f"The C keeps {quote_names(sorted(names))} in static storage, which all observers share "
        "and a copy of the struct leaves behind. Move that into the struct or onto the stack, "
        "make it const, or generate the C again."
    )


def _diagnose(
    subject: UsersCode | None, statics: str | None, compiler: str, *, in_long_run: bool
) -> str:
    flags = f"look at the floating-point flags (CC) of this build: {compiler}"
    if subject is None or not subject.is_edited:
        return f"The C is as generated from this design, so {flags}"
    if cause := subject.other_design() or statics:
        return cause
    if in_long_run:
        return (
            "It differs only after one condition has lasted for hundreds of samples or more, as "
            "with a counter that wraps. Look at what was changed in it, or generate it again."
        )
    return subject.with_advice(
        f"If it was edited or is of another design, generate it again. If not, {flags}"
    )
