"""The cost of the generated step alone, for use while changing the generator."""

import argparse
import sys
from collections.abc import Iterator, Sequence

from benchmarks.measuring import print_table
from benchmarks.step_cost.image import DoesNotFitError
from benchmarks.step_cost.meter import floor_cycles, step_cost
from benchmarks.step_cost.plants import cached_design, spec_named
from benchmarks.step_cost.targets import M0, M4F, UNO, Target
from swobs.designer.design import Design
from swobs.designer.errors import SwobsError
from swobs.designer.methods.dropout.design import DropoutDesign

_TITLES = ("plant", "processor", "flags", "worst", "mean", "floor", "flash", "RAM", "stack")


def rows(design: Design, builds: Sequence[tuple[Target, str]]) -> Iterator[list[object]]:
    """Yield the figures of each build."""
    for target, flags in builds:
        build = [design.spec.name, target.name, flags]
        try:
            cost = step_cost(design, target, flags)
        except DoesNotFitError:
            yield [*build, "does not fit"]
            continue
        floor = floor_cycles(design) if target == M4F and isinstance(design, DropoutDesign) else ""
        yield [*build, cost.worst, round(cost.mean), floor, cost.flash, cost.ram, cost.stack]


def main() -> None:
    """Print the table, and any listings that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="+", help="bundled examples, or dense_N for N states")
    parser.add_argument("--m0", action="store_true", help="add instructions on the Cortex-M0")
    parser.add_argument("--uno", action="store_true", help="add cycles on the Uno")
    parser.add_argument(
        "--listing", choices=["O2", "Os"], help="show the M4F's worst step, with its cycles"
    )
    options = parser.parse_args()
    targets = [M4F, *[M0] * options.m0, *[UNO] * options.uno]
    builds = [(target, flags) for target in targets for flags in ("-O2", "-Os")]
    designs = [cached_design(spec_named(name)) for name in options.plants]
    for design in designs if options.listing else ():
        print(design.spec.name, step_cost(design, M4F, f"-{options.listing}").listing, "", sep="\n")
    print_table(_TITLES, (row for design in designs for row in rows(design, builds)))


if __name__ == "__main__":
    try:
        main()
    except SwobsError as error:
        sys.exit(str(error))
