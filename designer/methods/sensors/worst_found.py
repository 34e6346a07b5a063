"""What an error really does under extreme traffic: the figures that stand beside the proved ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swobs.designer.analysis.bounds import Figure, in_seconds
from swobs.designer.arrays import Array, Matrix
from swobs.designer.methods.sensors.accuracy import Arrivals
from swobs.designer.methods.sensors.certificate import ErrorSteps
from swobs.designer.methods.sensors.claims import Claims, SensorClaims, Setback
from swobs.designer.methods.sensors.table import STEADY, Tracker, take_turn

_MOST_SAMPLES = 30_000
"""For how long an error is followed after any outage."""
_MOST_OUTAGE = 150_000
_GONE = 0.1


@dataclass(frozen=True, eq=False)
class Search:
    """`readout` takes z to the estimates, each over its unit. `typical` is a stretch of traffic."""

    steps: ErrorSteps
    readout: Matrix
    bursts: Sequence[int]
    typical: Arrivals
    dt: float

    def added_to(self, claims: Claims) -> Claims:
        """Return the claims with their `found` and `typical` figures."""
        runs = [self.sizes(self._periodic(gaps)) for gaps in self._extreme_gaps()]
        usual = self.sizes(self.typical, max(self.typical, default=0))
        times = [self._time_below(each, 0.5) for each in runs]
        halving = {"typical": self._time_below(usual, 0.5), "found": None if None in times else max(filter(None, times))}
        overshoot = {"found": float(max(each.max() for each in runs))}
        return claims.model_copy(
            update={
                "halving": claims.halving.model_copy(update=halving),
                "overshoot": claims.overshoot.model_copy(update=overshoot),
                "sensors": [self._with_outage(*pair) for pair in enumerate(claims.sensors)],
            }
        )

    def sizes(self, arrivals: Arrivals, count: int = _MOST_SAMPLES, busy: int = 0) -> Array:
        """Return per sample the largest size of an error of size 1, until it is gone after `busy`."""
        steps, into = self.steps, np.linalg.inv(self.readout)
        trackers = [Tracker(each, STEADY, each.ages[-1]) for each in steps.tables]
        errors = [into]
        for k in range(1, busy + count):
            error = steps.A @ errors[-1]
            for tracker in trackers:
                tracker.elapsed += 1
            for i, age in arrivals.get(k, ()):
                if (K := take_turn(trackers, i, age)) is not None:
                    table = steps.tables[i]
                    error = error - K @ (table.retrodiction[age - table.hold] @ error)
            errors.append(error)
            if k > busy and not k % 64 and np.linalg.norm(self.readout @ error) < _GONE:
                break
        return np.asarray(np.linalg.matrix_norm(self.readout @ np.array(errors), ord=2))

    def _extreme_gaps(self) -> Iterator[list[int]]:
        sensors = self.steps.sensors
        yield [each.gap_after(0) for each in sensors]
        if any(self.bursts):
            pairs = zip(sensors, self.bursts, strict=True)
            yield [int(min(each.gap_after(burst), each.longest_gap)) for each, burst in pairs]

    def _periodic(self, gaps: Sequence[int], firsts: Sequence[int] | None = None) -> Arrivals:
        """Return samples of the greatest age, these gaps apart from the first of each on."""
        arrivals: Arrivals = {}
        firsts = firsts or gaps
        for i, (gap, first) in enumerate(zip(gaps, firsts, strict=True)):
            for k in range(first, max(firsts) + _MOST_SAMPLES, gap):
                arrivals.setdefault(k, []).append((i, self.steps.sensors[i].ages[1]))
        return arrivals

    def _with_outage(self, i: int, claims: SensorClaims) -> SensorClaims:
        longest = self.steps.sensors[i].longest_gap
        if claims.outage is None:
            return claims
        gaps, end = next(self._extreme_gaps()), int(min(longest, _MOST_OUTAGE))
        if math.isinf(longest):
            end = min(int(self.steps.tables[i].edges[-1]), _MOST_SAMPLES)
        sizes = self.sizes(self._periodic(gaps, [*gaps[:i], end, *gaps[i + 1 :]]), busy=end)
        found = float(sizes.max()), self._time_below(sizes[end:], 1.0)
        growth, recovery = (
            Figure(proved=figure.proved, found=value)
            for figure, value in zip((claims.outage.growth, claims.outage.recovery), found, strict=True)
        )
        return claims.model_copy(update={"outage": Setback(growth=growth, recovery=recovery)})

    def _time_below(self, sizes: Array, level: float) -> float | None:
        """Return the seconds after which the size stays within a level, if it got there."""
        if sizes[-1] > level:
            return None
        return in_seconds(np.flatnonzero(sizes > level).max(initial=-1) + 1, self.dt)
