"""The targets for the generated step, each held against the measurements."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from benchmarks.step_cost.peers import LOOPS, PEERS
from benchmarks.step_cost.survey import Survey
from benchmarks.step_cost.targets import M0, M4F, UNO, Target


@dataclass(frozen=True)
class Goal:
    """A limit on a figure, which is None for a plant that the goal says nothing about."""

    text: str
    figure: Callable[[Survey], float | None]
    limit: float
    strict: bool = False
    excused: Callable[[Survey], bool] = lambda survey: False

    def row(self, surveys: Sequence[Survey]) -> list[object]:
        """Return the goal, its worst figure, and the verdict."""
        figures = {s.plant: figure for s in surveys if (figure := self.figure(s)) is not None}
        if not figures:
            return [self.text, "", "not measured"]
        excused = {survey.plant for survey in surveys if self.excused(survey)}
        missed = {
            plant
            for plant, figure in figures.items()
            if figure > self.limit or (self.strict and figure == self.limit)
        } - excused
        worst = max(figures, key=figures.__getitem__)
        verdict = f"missed on {len(missed)} of {len(figures)}" if missed else "met"
        return [self.text, f"{round(figures[worst], 2):,} ({worst})", verdict]


def goals() -> Iterator[Goal]:
    """Yield every target. All are about the worst step, at -O2 unless they say otherwise."""
    for plant, limit in (("dense", 215), ("aircraft", 240)):
        yield Goal(f"{plant}: at most {limit} model cycles", partial(_cycles, plant), limit)
    yield Goal("From 8 states up, at most 1.25 times the floor", _over_floor, 1.25)
    yield Goal("-Os at most 1.15 times -O2, or smaller", _size_penalty, 1.15, excused=_saves_flash)
    yield Goal("quadrotor: under 24,000 bytes of tables", _quadrotor_tables, 24_000, strict=True)
    for fast_math in (False, True):
        rule = f"{'with' if fast_math else 'without'} fast-math"
        ahead = partial(_over_peers, M4F, [peer.name for peer in PEERS], fast_math)
        yield Goal(f"{M4F.name}: under 1 times the best peer {rule}", ahead, 1, strict=True)
        for target in (M0, UNO):
            text = f"{target.name}, published plants: at most 0.75 times plain loops {rule}"
            yield Goal(text, partial(_published_over_loops, target, fast_math), 0.75)


def _cycles(plant: str, survey: Survey) -> float | None:
    ours = survey.ours(M4F)
    return ours.worst if ours and survey.plant == plant else None


def _over_floor(survey: Survey) -> float | None:
    ours = survey.ours(M4F)
    return ours.worst / survey.floor if ours and survey.states >= 8 else None


def _size_penalty(survey: Survey) -> float | None:
    fast, small = survey.ours(M4F), survey.ours(M4F, "-Os")
    return small.worst / fast.worst if fast and small else None


def _saves_flash(survey: Survey) -> bool:
    fast, small = survey.ours(M4F), survey.ours(M4F, "-Os")
    return bool(fast and small and small.flash < fast.flash)


def _quadrotor_tables(survey: Survey) -> float | None:
    ours = survey.ours(M4F)
    return ours.tables if ours and survey.plant == "quadrotor" else None


def _over_peers(
    target: Target, peers: Sequence[str], fast_math: bool, survey: Survey
) -> float | None:
    theirs = [cost.worst for peer in peers if (cost := survey.best(target, peer, fast_math))]
    ours = survey.ours(target)
    if not theirs:
        return None
    return ours.worst / min(theirs) if ours else float("inf")


def _published_over_loops(target: Target, fast_math: bool, survey: Survey) -> float | None:
    if survey.plant.startswith("dense"):
        return None
    return _over_peers(target, [LOOPS.name], fast_math, survey)
