"""The generated step beside its peers, as the tables of docs/benchmarks.md."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

from rich.console import Console
from rich.progress import track

from benchmarks.measuring import print_table
from benchmarks.step_cost.libraries import fetch_libraries
from benchmarks.step_cost.peers import PEERS, peer_costs
from benchmarks.step_cost.plants import PLANTS
from benchmarks.step_cost.survey import dropout_design, survey
from benchmarks.step_cost.tables import print_tables
from benchmarks.step_cost.targets import M4F
from swobs.designer.errors import SwobsError


def print_builds(plant: str) -> None:
    """Print what each peer costs on the M4F at plain -O2, and at every build that is tried."""
    design = dropout_design(plant)
    print(f"### {M4F.name}: the peers' flags, on {plant}\n")
    print_table(
        ["peer", "build", "worst", "flash"],
        (
            [peer.name, build, f"{cost.worst:,}", f"{cost.flash:,}"]
            for peer in PEERS
            for build, cost in peer_costs(peer, design, M4F, ["-O2", *peer.builds(M4F)]).items()
        ),
    )


def main() -> None:
    """Measure one plant on each core, then print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=PLANTS, help="dropout examples, or dense_N")
    parser.add_argument("--builds", action="store_true", help="show the peers at each of the flags")
    options = parser.parse_args()
    fetch_libraries()
    if options.builds:
        for plant in options.plants:
            print_builds(plant)
        return
    with ProcessPoolExecutor() as processes:
        measured = processes.map(survey, options.plants)
        surveys = list(
            track(measured, "Measuring", len(options.plants), console=Console(stderr=True))
        )
    print_tables(sorted(surveys, key=lambda each: (each.states, each.plant)))


if __name__ == "__main__":
    try:
        main()
    except SwobsError as error:
        sys.exit(str(error))
