"""All contenders, on all processors, for one plant."""

from contextlib import suppress
from dataclasses import dataclass

from benchmarks.step_cost.image import DoesNotFitError
from benchmarks.step_cost.meter import Cost, floor_cycles, step_cost
from benchmarks.step_cost.peers import FAST_MATH, PEERS, peer_costs
from benchmarks.step_cost.plants import cached_design, spec_named
from benchmarks.step_cost.targets import M0, M4F, UNO, Target
from swobs.designer.errors import InputError
from swobs.designer.methods.dropout.design import DropoutDesign

SWOBS = "swobs"
FAULTY, NO_SHORTCUT = "-O2, with a NaN", "-O2, no shortcut"


@dataclass(frozen=True)
class Survey:
    """The costs for one plant. A build that does not fit its processor is absent."""

    plant: str
    states: int
    floor: int
    costs: dict[tuple[Target, str], dict[str, Cost]]
    """By processor and contender, then by build."""

    def ours(self, target: Target, build: str = "-O2") -> Cost | None:
        """Return the cost of the generated step."""
        return self.costs[target, SWOBS].get(build)

    def best(self, target: Target, peer: str, fast_math: bool) -> Cost | None:
        """Return a peer's cheapest build, with or without leave to use fast-math."""
        builds = self.costs.get((target, peer), {})
        allowed = [cost for build, cost in builds.items() if fast_math or FAST_MATH not in build]
        return min(allowed, key=lambda cost: cost.worst, default=None)


def dropout_design(plant: str) -> DropoutDesign:
    """Return the design of a plant that the peers can be written for."""
    design = cached_design(spec_named(plant))
    if not isinstance(design, DropoutDesign):
        raise InputError(f"{plant} has no gain table. Measure it with benchmarks.step_cost.quick.")
    return design


def survey(plant: str) -> Survey:
    """Build, check and measure everything."""
    design = dropout_design(plant)
    costs: dict[tuple[Target, str], dict[str, Cost]] = {}
    for target in (M4F, M0, UNO):
        costs[target, SWOBS] = {}
        for build in ("-O2", "-Os"):
            with suppress(DoesNotFitError):
                costs[target, SWOBS][build] = step_cost(design, target, build)
        for peer in PEERS:
            if target in peer.targets:
                costs[target, peer.name] = peer_costs(peer, design, target)
    costs[M4F, SWOBS][FAULTY] = step_cost(design, faults=True)
    costs[M4F, SWOBS][NO_SHORTCUT] = step_cost(design, M4F, "-O2 -DSWOBS_SHORTCUT=0", faults=True)
    return Survey(plant, len(design.Az), floor_cycles(design), costs)
