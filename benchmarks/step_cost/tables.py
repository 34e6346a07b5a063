"""The tables of docs/benchmarks.md."""

from collections.abc import Callable, Sequence

from benchmarks.measuring import print_table
from benchmarks.step_cost.goals import goals
from benchmarks.step_cost.meter import Cost
from benchmarks.step_cost.peers import PEERS
from benchmarks.step_cost.survey import FAULTY, NO_SHORTCUT, SWOBS, Survey
from benchmarks.step_cost.targets import M0, M4F, UNO, Target

_ABSENT = "too large"


def print_tables(surveys: Sequence[Survey]) -> None:
    """Print each table under its heading."""
    print("### Targets\n")
    print_table(["target", "worst figure", "verdict"], (goal.row(surveys) for goal in goals()))
    for target in (M4F, M0, UNO):
        print(f"### {target.name}: {target.unit}, worst / mean\n")
        _print_counts(surveys, target)
    print(f"### {M4F.name}: the shortcut, at -O2\n")
    print_table(
        ["plant", "worst", "with a NaN", "flash", "without it: worst, NaN or not", "flash"],
        map(_shortcut_row, surveys),
    )
    for target in (M4F, UNO):
        print(f"### {target.name}: bytes of flash / RAM / stack\n")
        print_table(
            ["plant", *_contenders(target)],
            ([survey.plant, *_cells(survey, target, _sizes)] for survey in surveys),
        )


def _print_counts(surveys: Sequence[Survey], target: Target) -> None:
    floor = ["floor"] if target == M4F else []
    print_table(
        ["plant", "states", *floor, *_contenders(target), "best peer with fast-math"],
        (
            [
                survey.plant,
                survey.states,
                *(f"{survey.floor:,}" for _ in floor),
                *_cells(survey, target, _counts),
                _best_with_fast_math(survey, target),
            ]
            for survey in surveys
        ),
    )


def _shortcut_row(survey: Survey) -> list[str]:
    costs = survey.costs[M4F, SWOBS]
    usual, plain = costs["-O2"], costs[NO_SHORTCUT]
    figures = (usual.worst, costs[FAULTY].worst, usual.flash, plain.worst, plain.flash)
    return [survey.plant, *(f"{figure:,}" for figure in figures)]


def _peers(target: Target) -> list[str]:
    return [peer.name for peer in PEERS if target in peer.targets]


def _contenders(target: Target) -> list[str]:
    return ["swobs -O2", "swobs -Os", *_peers(target)]


def _cells(survey: Survey, target: Target, show: Callable[[Cost], str]) -> list[str]:
    ours = [survey.ours(target, build) for build in ("-O2", "-Os")]
    theirs = [survey.best(target, peer, fast_math=False) for peer in _peers(target)]
    return [show(cost) if cost else _ABSENT for cost in (*ours, *theirs)]


def _best_with_fast_math(survey: Survey, target: Target) -> str:
    costs = {peer: cost for peer in _peers(target) if (cost := survey.best(target, peer, True))}
    if not costs:
        return _ABSENT
    peer = min(costs, key=lambda name: costs[name].worst)
    return f"{costs[peer].worst:,} ({peer})"


def _counts(cost: Cost) -> str:
    return f"{cost.worst:,} / {cost.mean:,.0f}"


def _sizes(cost: Cost) -> str:
    return f"{cost.flash:,} / {cost.ram:,} / {cost.stack:,}"
