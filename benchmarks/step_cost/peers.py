"""The other ways to write a step, and the search for each one's best flags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from benchmarks.step_cost.image import C_FOLDER, DoesNotFitError, Image, build_image
from benchmarks.step_cost.libraries import CMSIS, EIGEN, precompiled_eigen
from benchmarks.step_cost.meter import Cost, cost_of
from benchmarks.step_cost.oracles import kalman_estimates, require_close, samples_of
from benchmarks.step_cost.plant_header import plant_header
from benchmarks.step_cost.runs import execute
from benchmarks.step_cost.targets import M0, M4F, UNO, Target
from benchmarks.step_cost.workload import typical_inputs
from swobs.codegen.c.names import Symbols
from swobs.codegen.lowering import lower
from swobs.codegen.records import output_dtype
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.model.samples import Estimates, Samples

FAST_MATH = "fast-math"
OPTIONS = {
    "unfused": "-ffp-contract=off",
    "unrolled": "--param=max-completely-peel-times=32 --param=max-completely-peeled-insns=4000 "
    "-DEIGEN_UNROLLING_LIMIT=4000 -DARM_MATH_LOOPUNROLL",
    FAST_MATH: "-ffast-math",
}
"""Short names for flags. A build is a few of these and of plain flags, with spaces between."""

_BUILDS = {
    M4F: ("-O2 unfused", "-O3 unfused", "-O3 unfused unrolled", "-O3 unfused unrolled fast-math"),
    M0: ("-O3 unrolled", "-O3 unrolled fast-math"),
    UNO: ("-O2", "-O3 unrolled", "-O3 unrolled fast-math"),
}
_TRIAL_SAMPLES = 2


@dataclass(frozen=True)
class Peer:
    """Sources with the interface of a generated observer, and what they must compute."""

    name: str
    sources: tuple[Path, ...]
    oracle: Callable[[DropoutDesign, Samples], Estimates] = DropoutDesign.textbook
    targets: tuple[Target, ...] = (M4F, M0, UNO)
    flags: tuple[str, ...] = ()

    def builds(self, target: Target) -> list[str]:
        """Return the builds to try. Several sources get link-time optimisation."""
        return [build + " -flto" * (len(self.sources) > 1) for build in _BUILDS[target]]

    def flags_of(self, build: str, target: Target) -> list[str]:
        """Return what the compiler is given for a build."""
        flags = [*self.flags, *" ".join(OPTIONS.get(word, word) for word in build.split()).split()]
        if f"-I{EIGEN}" in flags:
            flags.insert(0, f"-I{precompiled_eigen(target, flags)}")
        return flags


LOOPS = Peer("plain loops", (C_FOLDER / "loops.c",))
KALMAN = Peer("Kalman filter", (C_FOLDER / "kalman.c",), kalman_estimates)
PEERS = (
    LOOPS,
    Peer(
        "Eigen",
        (C_FOLDER / "eigen.cpp",),
        targets=(M4F, M0),
        flags=(f"-I{EIGEN}", "-DNDEBUG", "-DEIGEN_NO_MALLOC", "-fno-exceptions", "-fno-rtti"),
    ),
    Peer(
        "CMSIS-DSP",
        (
            C_FOLDER / "cmsis.c",
            CMSIS / "Source/MatrixFunctions/arm_mat_vec_mult_f32.c",
            CMSIS / "Source/BasicMathFunctions/arm_add_f32.c",
            CMSIS / "Source/BasicMathFunctions/arm_sub_f32.c",
        ),
        targets=(M4F, M0),
        flags=(f"-I{CMSIS}/Include", f"-I{CMSIS}/PrivateInclude", "-D__GNUC_PYTHON__"),
    ),
    KALMAN,
)


def peer_costs(
    peer: Peer, design: DropoutDesign, target: Target, builds: Sequence[str] = ()
) -> dict[str, Cost]:
    """Return checked costs of `builds`, or else of the best build and the best without fast-math.

    A short trial with nothing lost picks those. A build that does not fit is left out.
    """
    program = lower(design)
    output, records = output_dtype(program), typical_inputs(design, program, target.samples)
    trial = records[-_TRIAL_SAMPLES:].copy()
    trial["lost"] = 0
    files = _files(peer, design, Symbols(program).prefix)
    images: dict[str, Image] = {}
    counts: dict[str, int] = {}
    with TemporaryDirectory() as scratch:
        for build in builds or peer.builds(target):
            flags, folder = peer.flags_of(build, target), Path(mkdtemp(dir=scratch))
            try:
                images[build] = build_image(program, files, target, flags, folder)
                counts[build] = execute(images[build], target, [trial], output).counts[-1]
            except DoesNotFitError:
                continue
        ranked = sorted(counts, key=counts.__getitem__)
        strict = [build for build in ranked if FAST_MATH not in build]
        chosen = [build for build in counts if builds or build in (*ranked[:1], *strict[:1])]
        results = {build: execute(images[build], target, [records], output) for build in chosen}
    expected = peer.oracle(design, samples_of(records))
    for build, result in results.items():
        who = f"{peer.name} for {program.name} on the {target.name} at {build}"
        require_close(who, expected, result.outputs)
    return {build: cost_of(images[build], results[build], len(records)) for build in chosen}


def _files(peer: Peer, design: DropoutDesign, prefix: str) -> dict[str, str]:
    files = {path.name: path.read_text() for path in (*peer.sources, *C_FOLDER.glob("*.h"))}
    plant = plant_header(design, prefix, keeps_covariance=peer.oracle is kalman_estimates)
    return files | {"plant.h": plant, f"{prefix}.h": '#include "peer.h"\n'}
