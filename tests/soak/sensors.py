"""Attacks on the claims of an observer with gains by age, by hill climbing on its traffic."""

import math
from dataclasses import dataclass

import numpy as np

from soak.finding import Finding
from soak.sensor_traffic import Pattern, steady_observer

_MOST_STEPS = 20_000
"""For how long an error is followed, after any outage."""
_LONGEST_OUTAGE = 200_000
_JUDGED = 400
_FADED = 1e-9
"""The bound at which a run ends, before the error can underflow."""


def attack_sensors(design, random, tries=24):
    """Return a finding for each claim, and one for the status, which must stay 0."""
    with steady_observer(design) as observer:
        attack = _Attack(design, observer, random)
        with_outage = [i for i, each in enumerate(design.claims.outages) if each]
        scenes = [(), *((i,) for i in with_outage)]
        scenes += [tuple(with_outage) * 2] * bool(with_outage)
        found = [each for outages in scenes for each in attack.climb(outages, tries)]
        found.append(Finding("status", math.inf if observer.flags else 0.0, f"{observer.flags}"))
    found.sort(key=lambda each: np.nan_to_num(each.share, nan=math.inf))
    return tuple({each.claim: each for each in found}.values())


@dataclass(frozen=True)
class _Run:
    patterns: tuple[Pattern, ...]
    first: int
    """The sample whose prediction is wrong."""

    def __str__(self):
        return f"An error at sample {self.first}. " + "; ".join(map(str, self.patterns))


class _Attack:
    def __init__(self, design, observer, random):
        self._design, self._observer, self._random = design, observer, random
        self._claims, self._dt = design.claims, design.plant.dt

    def climb(self, outages, tries):
        """Yield the findings of runs with an outage of each of these sensors."""
        count, best, most = len(self._design.sensors), None, -math.inf
        for attempt in range(tries):
            patterns = [self._pattern(i, outages.count(i), attempt == 0) for i in range(count)]
            if attempt > tries // 2:  # keep the worst run's traffic for all sensors but one
                changed = self._random.integers(count)
                kept = best.patterns
                patterns = [*kept[:changed], patterns[changed], *kept[changed + 1 :]]
            run = _Run(tuple(patterns), self._first(outages, attempt == 0))
            shares = self._judge(run, outages)
            yield from (Finding(claim, share, str(run)) for claim, share in shares.items())
            if not (score := math.prod(shares.values())) <= most:
                best, most = run, score

    def _draw(self, low, high, size=None):
        """Return whole numbers from low to high, most of them at either end."""
        between = np.exp(self._random.uniform(np.log(low + 1), np.log(high + 1), size)).round() - 1
        choice = self._random.choice(3, size, p=[0.25, 0.45, 0.3])
        return np.choose(choice, [low, high, between]).astype(np.int64).tolist()

    def _pattern(self, i, outages, is_extreme):
        sensor, table = self._design.sensors[i], self._design.tables[i]
        normal = sensor.shortest_gap, min(table.top - sensor.ages[1], sensor.longest_gap)
        silent = normal[1] + 1, min(sensor.longest_gap, 2 * table.edges[-1], _LONGEST_OUTAGE)
        if is_extreme:
            return Pattern(sensor, (int(silent[1]),) * outages, normal[1:], sensor.ages[1:])
        cycle, ages = (self._draw(*ends, self._draw(1, 4)) for ends in (normal, sensor.ages))
        opening = self._draw(*normal, self._draw(0, 2)) if not outages else []
        for _ in range(outages):
            opening += [self._draw(*silent), *self._draw(*normal, self._draw(0, 3))]
        return Pattern(sensor, tuple(opening), tuple(cycle), tuple(ages))

    def _first(self, outages, is_extreme):
        """Return a sample at which no sensor has fallen silent yet."""
        tops = [table.top for table in self._design.tables]
        last = min(tops[i] for i in outages) if outages else 2 * max(tops)
        return last if is_extreme else self._draw(0, last)

    def _judge(self, run, outages):
        """Return per claim the run's share of its bound."""
        claims, overshoot = self._claims, self._claims.overshoot.proved
        if not outages:
            fading = math.ceil(math.log(_FADED / overshoot) / math.log(claims.decay))
            times, sizes = self._sizes(run, min(fading, _MOST_STEPS))
            return {
                "decay": (sizes / overshoot / claims.decay**times).max(),
                "overshoot": sizes.max() / overshoot,
                "halving": times[sizes > 0.5].max(initial=0) * self._dt / claims.halving.proved,
            }
        costs = [claims.outages[i] for i in outages]
        costs = [costs[0].alone] if len(costs) == 1 else [each.overlapping for each in costs]
        growth = math.prod(each.growth.proved or math.inf for each in costs)
        recovery = sum(each.recovery.proved for each in costs) / self._dt
        end = max(self._end(run.patterns[i]) for i in outages) - run.first
        times, sizes = self._sizes(run, end + min(math.ceil(2 * recovery) + 1, _MOST_STEPS))
        late = (times[sizes > 1].max(initial=0) - end) / recovery
        return {"growth": sizes.max() / growth, "recovery": max(late, 0.0)}

    def _end(self, pattern):
        """Return the sample by which a pattern's last outage has ended."""
        table = self._design.tables[self._design.sensors.index(pattern.sensor)]
        most, gaps = pattern.sensor.ages[1], np.array(pattern.opening)
        return int(gaps.cumsum()[gaps + most > table.top][-1]) + most

    def _sizes(self, run, steps):
        return self._observer.sizes(run.patterns, run.first, steps, _JUDGED)
