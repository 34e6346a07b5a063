"""The worst step on the M4F of an observer of late sensors, and of a filter that replays."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import swobs
from benchmarks.measuring import print_table
from benchmarks.step_cost.cortex_m import CortexM
from benchmarks.step_cost.image import C_FOLDER, build_image
from benchmarks.step_cost.longest_path import longest_path
from benchmarks.step_cost.meter import Cost, cost_of
from benchmarks.step_cost.oracles import require_close
from benchmarks.step_cost.peers import FAST_MATH, Peer
from benchmarks.step_cost.plant_header import replay_header
from benchmarks.step_cost.plants import cached_design, spec_named
from benchmarks.step_cost.runs import execute
from benchmarks.step_cost.targets import M4F
from swobs.codegen.c.emit import emit
from swobs.codegen.c.names import Symbols
from swobs.codegen.cost import cost_of as code_cost
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import Records, compare, inputs_of, output_dtype
from swobs.codegen.verification.drift import plant_samples
from swobs.designer.analysis.yardstick import optimal_estimates
from swobs.designer.errors import CheckError
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.model.samples import Samples

PLANTS = ("camera_cart", "drone_altitude")
REPLAY = Peer("Kalman filter that replays", (C_FOLDER / "replay.c",), targets=(M4F,))
_SAMPLES = 1500


@dataclass(frozen=True)
class Comparison:
    """The generated step, and the filter at each of its builds."""

    generated: Cost
    bound: int
    """The longest path through the generated step, whether or not any input takes it."""
    replays: dict[str, Cost]


def compare_with_replay(
    design: SensorDesign, builds: list[str], steps: int = _SAMPLES
) -> Comparison:
    """Measure both on one simulation, and raise CheckError unless each computes what it should."""
    samples = plant_samples(design, steps, seed=0)
    records = inputs_of(lower(design), samples)
    replays = {build: _replay_cost(design, samples, records, build) for build in builds}
    return Comparison(*_generated_cost(design, records), replays)


def _generated_cost(design: SensorDesign, records: Records) -> tuple[Cost, int]:
    program = lower(design)
    code = emit(program)
    files = {f"{code.prefix}.h": code.header, f"{code.prefix}.c": code.source}
    jumping = records.copy()
    jumping["y"][len(records) // 2 :] += 1000 * design.noise.sensor
    with TemporaryDirectory() as folder:
        image = build_image(program, files, M4F, ["-O2"], Path(folder))
    result = execute(image, M4F, [records, jumping], output_dtype(program))
    expected = np.concatenate([Reference(program).run(run) for run in (records, jumping)])
    if mismatch := compare(program, expected, result.outputs)[1]:
        raise CheckError(f"{program.name} differs on the {M4F.name}: {mismatch}")
    return cost_of(image, result, len(records)), longest_path(CortexM(image.elf), image.step)


def _replay_cost(design: SensorDesign, samples: Samples, records: Records, build: str) -> Cost:
    program = lower(design)
    program = replace(program, outputs=tuple(v for v in program.outputs if v.name in ("x", "d")))
    prefix = Symbols(program).prefix
    files = {path.name: path.read_text() for path in (*REPLAY.sources, *C_FOLDER.glob("*.h"))}
    files |= {"plant.h": replay_header(design, prefix), f"{prefix}.h": '#include "replay.h"\n'}
    with TemporaryDirectory() as folder:
        image = build_image(program, files, M4F, REPLAY.flags_of(build, M4F), Path(folder))
    result = execute(image, M4F, [records], output_dtype(program))
    first = np.zeros(len(design.Az)), design.model.Q
    optimum = optimal_estimates(
        design.model, design.plant, design.noise.sensor, design.sensors, samples, *first
    )
    require_close(f"{REPLAY.name} at {build}", optimum.estimates, result.outputs)
    return cost_of(image, result, len(records))


def main() -> None:
    """Print the tables of docs/benchmarks.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=PLANTS, help="examples, or files of specs")
    parser.add_argument("--listing", action="store_true", help="show the dearest step's code")
    options = parser.parse_args()
    cycles, sizes = [], []
    for name in options.plants:
        spec = swobs.read_spec(name) if name.endswith(".toml") else spec_named(name)
        design = cached_design(spec)
        if not isinstance(design, SensorDesign):
            parser.error(f"{name} has no [[sensor]] tables.")
        found = compare_with_replay(design, REPLAY.builds(M4F))
        ours, ranked = found.generated, sorted(found.replays, key=lambda b: found.replays[b].worst)
        strict = found.replays[next(build for build in ranked if FAST_MATH not in build)]
        row = [spec.name, f"{ours.mean:.0f}", ours.worst, found.bound]
        for cost in (strict, found.replays[ranked[0]]):
            row += [f"{cost.worst:,} ({cost.mean:,.0f})", f"{cost.worst / found.bound:.1f}"]
        cycles.append(row)
        counted = code_cost(lower(design))
        ours = replace(ours, ram=counted.state_bytes)  # the image's may have the linker's padding
        own, other = (f"{each.flash:,} / {each.ram:,} / {each.stack}" for each in (ours, strict))
        sizes.append([spec.name, f"{counted.table_bytes:,}", own, other])
        if options.listing:
            print(ours.listing)
    titles = ["replay: worst (mean)", "over the bound", "with fast-math", "over the bound"]
    print_table(["plant", "swobs: mean", "worst met", "bound", *titles], cycles)
    print_table(["plant", "tables", "swobs: flash / RAM / stack", "replay"], sizes)


if __name__ == "__main__":
    main()
