"""What an observer with gains by age really does: the figures that stand beside the proved ones.

They come from its error's recursion, with no noise drawn: the covariance along typical traffic,
beside the Kalman filter's, and the response to a wrong start under extreme traffic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from swobs.designer.analysis.bounds import Figure, in_seconds
from swobs.designer.analysis.yardstick import optimal_estimates
from swobs.designer.arrays import Array, Indices, Matrix
from swobs.designer.methods.sensors.claims import Claims, OutageClaims, Setback
from swobs.designer.methods.sensors.error_run import (
    Arrivals,
    ErrorRun,
    arrivals_of,
    typical_samples,
)
from swobs.designer.methods.sensors.steps import ErrorSteps
from swobs.designer.model.disturbance import AugmentedModel
from swobs.designer.model.plant import Plant
from swobs.designer.model.samples import Samples

_JUDGED = 1000
"""The samples at which the covariance is compared."""
_MOST_SAMPLES = 20_000
"""For how long an error is followed, after any outage."""
_MOST_OUTAGE = 120_000
_GONE = 0.3
_STARTS = 3
_SETTLING = 12
"""The samples of each sensor before which a start-up is not judged."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    """In normal traffic, with x in the spec's coordinates."""

    typical: Array
    """The RMS error of each entry of z."""
    ratios: Array
    """That of each state over the Kalman filter's, by the yardstick."""


@dataclass(frozen=True, eq=False)
class Trial:
    """An observer with its plant. `noise` is the standard deviation of each channel."""

    steps: ErrorSteps
    model: AugmentedModel
    plant: Plant
    noise: Array
    _start_ratios: dict[bytes, float] = field(default_factory=dict, init=False)

    @cached_property
    def _typical(self) -> Samples:
        return typical_samples(self.steps.sensors, self.plant)

    def accuracy(self, steady: Matrix) -> Accuracy:
        """Return the accuracy, with both filters started from the covariance `steady`."""
        count = len(self._typical)
        times = np.unique(np.linspace(count // 4, count - 1, _JUDGED).astype(np.int64))
        variances, shares = self._beside_kalman(self._typical, steady, times, is_steady=True)
        return Accuracy(np.sqrt(variances.mean(axis=0)), np.sqrt(shares.mean(axis=0)))

    def start_ratio(self, first: Matrix) -> float:
        """Return the error over the Kalman filter's, after init with the covariance `first`.

        It is that of the worst state, at the worst time once each sensor has had some samples, as
        a geometric mean over a few stretches of traffic.
        """
        key = first.tobytes()
        if key not in self._start_ratios:
            sensors, count = self.steps.sensors, len(self._typical)
            begun = min(
                max(_SETTLING * each.period + 2 * each.ages[1] for each in sensors), count / 2
            )
            times = np.unique(
                np.geomspace(begun, min(8 * begun + 500, count - 1), 12).astype(np.int64)
            )
            runs = (typical_samples(sensors, self.plant, seed) for seed in range(_STARTS))
            worst = [
                self._beside_kalman(run, first, times, is_steady=False)[1].max() for run in runs
            ]
            self._start_ratios[key] = math.exp(np.log(worst).mean() / 2)
        return self._start_ratios[key]

    def _beside_kalman(
        self, samples: Samples, first: Matrix, times: Indices, is_steady: bool
    ) -> tuple[Array, Array]:
        """Return per time the variance of each estimate, and each state's over the filter's."""
        model, shown, samples = self.model, np.eye(len(first)), samples.part(slice(times[-1] + 1))
        run = ErrorRun(self.steps, model, self.noise, arrivals_of(samples, self.steps), is_steady)
        shown[model.state, model.state] = model.basis
        variances = np.abs((shown @ run.covariances(first, times.tolist()) * shown).sum(axis=-1))
        best = optimal_estimates(
            model, self.plant, self.noise, self.steps.sensors, samples, 0 * first[0], first, times
        ).sigmas["x"]
        shares = np.divide(variances[:, model.state], best**2, out=0 * best + 1, where=best > 0)
        return variances, shares

    def with_findings(self, claims: Claims, readout: Matrix) -> Claims:
        """Return the claims with their typical and their worst found figures.

        `readout` takes z to the estimates, each over its unit.
        """
        pairs = zip(self.steps.sensors, self.steps.tables, strict=True)
        longest = [table.top - sensor.ages[1] for sensor, table in pairs]
        extremes = {tuple(longest), tuple(self._on_time)}
        runs = [self._sizes(self._periodic(gaps, gaps), readout) for gaps in extremes]
        usual = self._sizes(arrivals_of(self._typical, self.steps), readout, len(self._typical))
        times = [self._time_below(each, 0.5) for each in runs]
        slowest = None if None in times else max(filter(None, times))
        halving = {"typical": self._time_below(usual, 0.5), "found": slowest}
        overshoot = {"found": float(max(each.max() for each in runs))}
        outages = [
            own and self._with_outage(i, own, readout) for i, own in enumerate(claims.outages)
        ]
        return claims.model_copy(
            update={
                "halving": claims.halving.model_copy(update=halving),
                "overshoot": claims.overshoot.model_copy(update=overshoot),
                "outages": outages,
            }
        )

    @property
    def _on_time(self) -> list[int]:
        """The longest gap of each sensor while it loses nothing."""
        return [each.gap_after(0) for each in self.steps.sensors]

    def _sizes(
        self, arrivals: Arrivals, readout: Matrix, count: int = _MOST_SAMPLES, busy: int = 0
    ) -> Array:
        """Return per sample the most that is left of a unit error, to its end after `busy`."""
        errors = []
        responses = ErrorRun(self.steps, self.model, self.noise, arrivals).responses(
            np.linalg.inv(readout)
        )
        for k, error in enumerate(islice(responses, busy + count)):
            errors.append(error)
            if k > busy and not k % 64 and np.linalg.norm(readout @ error) < _GONE:
                break
        return np.asarray(np.linalg.matrix_norm(readout @ np.array(errors), ord=2))

    def _periodic(self, gaps: Sequence[int], firsts: Sequence[int]) -> Arrivals:
        """Return samples of the greatest age, these gaps apart from the first of each on."""
        arrivals: Arrivals = {}
        for i, (gap, first) in enumerate(zip(gaps, firsts, strict=True)):
            for k in range(first, max(firsts) + _MOST_SAMPLES, gap):
                arrivals.setdefault(k, []).append((i, self.steps.sensors[i].ages[1]))
        return arrivals

    def _with_outage(self, i: int, claims: OutageClaims, readout: Matrix) -> OutageClaims:
        longest, gaps = self.steps.sensors[i].longest_gap, self._on_time
        end = int(min(longest, _MOST_OUTAGE))
        if math.isinf(longest):
            end = min(int(self.steps.tables[i].edges[-1]), _MOST_SAMPLES)
        arrivals = self._periodic(gaps, [*gaps[:i], end, *gaps[i + 1 :]])
        sizes, proved = self._sizes(arrivals, readout, busy=end), claims.alone
        alone = Setback(
            growth=Figure(proved=proved.growth.proved, found=float(sizes.max())),
            recovery=Figure(proved=proved.recovery.proved, found=self._time_below(sizes[end:], 1)),
        )
        return claims.model_copy(update={"alone": alone})

    def _time_below(self, sizes: Array, level: float) -> float | None:
        """Return the seconds after which the size stays within a level, if it got there."""
        if sizes[-1] > level:
            return None
        return in_seconds(np.flatnonzero(sizes > level).max(initial=-1) + 1, self.plant.dt)
