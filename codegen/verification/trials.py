"""Single steps from chosen states, which reach all that an observer of sensors can do.

Its counters run to millions, and its gates branch on reals, so no walk from init gets everywhere in
time. But `restore` takes any state whose words are in range. A coverage-guided search keeps, for
each case of each place in the Program, the state in which that case shows most clearly:

    cases        every table entry, ring position and side of a condition, and every comparison of
                 words at its edge, with small random reals
    impulses     every column of every gain, from rest and with one real not zero
    thresholds   the neighbouring measurements between which a gate changes its verdict
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from swobs.codegen.host.player import Call
from swobs.codegen.host.script import Script, episode
from swobs.codegen.ir import WORD_MAX, AnyRing, Operation, Program, Ring, Vector, Word
from swobs.codegen.records import Records, record_dtype
from swobs.codegen.snapshot import SnapshotFormat
from swobs.codegen.verification.ensemble import FILLING, Ensemble, Values, Visit
from swobs.designer.arrays import Array, Flags, Indices
from swobs.designer.design import Design
from swobs.designer.model.sensors import Sensor

_WILD = "some real is large"
_SMALL = 2.0**-40
"""Within any gate, and far from underflow."""
_LARGE = 1.7 * 2.0 ** np.arange(-12, 41, 4)
_FRESH, _PER_COMPARISON = 4000, 100
"""The lanes of each round that are drawn afresh, and that are moved to a comparison's edge."""
_PATIENCE, _MOST_ROUNDS = 4, 60
"""The search ends after so many rounds with nothing new, or in all."""
_THRESHOLDS = 2
"""Along one measurement: that of the gate, and that of agreeing with the last outlier."""

_Goals = Callable[[Records, Ensemble], list[Visit]]


@dataclass(frozen=True)
class Trial:
    """The bytes to restore, and the one step to take from there."""

    saved: bytes
    script: Script


class Trials:
    """The trials of one design's Program."""

    def __init__(self, design: Design, program: Program, seed: int) -> None:
        self._program, self._sensors = program, design.sensors
        self._channels = range(len(design.plant.outputs))
        self._wraps = bool(design.spec.plant.wrap)
        self._random = np.random.default_rng(seed)
        dtype = program.format.dtype
        self._rest = {
            "u": design.plant.u_offset.astype(dtype),
            "y": design.plant.y_offset.astype(dtype),
        }
        fields = record_dtype(program, (*program.kept, *program.inputs)).descr
        self._dtype = np.dtype([*fields, (FILLING, np.uint8), (_WILD, bool)])
        variables = (*program.kept[len(program.outputs) :], *program.inputs)
        self._words = [each for each in variables if isinstance(each, Word)]
        self._vectors = [each for each in variables if isinstance(each, Vector) and len(each)]
        self._rings = {ring.name: self._fillings(ring) for ring in program.rings}
        cases = self._search(np.zeros(0, self._dtype), np.copy, lambda _, run: run.visits)
        parts = [cases]
        for sensor in self._sensors:
            parts += self._impulses(sensor, cases)
            parts += self._thresholds(sensor, cases) if sensor.gate else ()
        for channel in () if self._sensors else self._channels:
            parts.append(self._search(cases, partial(self._at_rest, channel), _products))
        self._lanes = _joined(parts)

    def __len__(self) -> int:
        return len(self._lanes)

    def __iter__(self) -> Iterator[Trial]:
        program, lanes = self._program, self._lanes
        snapshots, script = SnapshotFormat(program), episode(program, len(lanes))
        script["calls"] = Call.STEP
        for given in program.inputs:
            script["inputs"][given.name] = lanes[given.name]
        for k, lane in enumerate(lanes):
            state = {each.name: lane[each.name] for each in program.kept}
            rings = {name: each[lane[FILLING]] for name, each in self._rings.items()}
            yield Trial(snapshots.pack(state | rings), script[k : k + 1])

    def _fillings(self, ring: AnyRing) -> Values:
        """Return zeros, and two random contents. The words of one are the other's complement."""
        if isinstance(ring, Ring):
            rows = _SMALL * self._random.normal(size=(ring.length, len(ring.labels)))
            return np.array([np.zeros_like(rows), rows, -rows], self._program.format.dtype)
        words = self._random.integers(ring.high, size=(ring.length, 1), endpoint=True)
        return np.array([np.zeros_like(words), words, ring.high - words])

    def _run(self, lanes: Records) -> Ensemble:
        return Ensemble(self._program, lanes, self._rings)

    def _search(
        self, start: Records, prepare: Callable[[Records], Records], goals: _Goals
    ) -> Records:
        """Return lanes, each as `prepare` leaves it, that meet all the cases found of the goals."""
        lanes, kept, idle = prepare(_joined([start, self._fresh()])), start[:0], 0
        met: dict[int, Indices] = {}
        for _ in range(_MOST_ROUNDS):
            run, is_new = self._run(lanes), np.zeros(len(lanes), bool)
            order, idle = _clearest_first(lanes, run), idle + 1
            # A case that was met only with a large real, or with a flag, is worth meeting again.
            grade = np.where(lanes[_WILD], 2, run.flags > 0)
            for place, visit in enumerate(goals(lanes, run)):
                firsts, before = _firsts(visit, order), met.get(place, order[:0])
                keys = 3 * visit.case[firsts] + grade[firsts]
                is_known = np.isin(keys // 3, before // 3)
                is_better = ~np.isin(keys, before) & ~np.isin(keys - grade[firsts], before)
                is_new[firsts[is_better]], met[place] = True, np.append(before, keys[is_better])
                idle *= bool(is_known.all())
            kept = _joined([kept, lanes[is_new]])
            if idle == (1 if len(start) else _PATIENCE) or not len(kept):
                break
            parents = lanes[is_new] if is_new.any() else kept
            lanes = prepare(
                _joined([self._fresh(), self._varied(parents), *self._edges(lanes, run)])
            )
        run = self._run(kept)
        order = _clearest_first(kept, run)
        chosen = [order[:0], *(_firsts(visit, order) for visit in goals(kept, run))]
        return np.asarray(kept[np.unique(np.concatenate(chosen))])

    def _fresh(self) -> Records:
        """Return random lanes. In some, a measurement is wild, and may be like what is kept."""
        random, count, lanes = self._random, _FRESH, np.zeros(_FRESH, self._dtype)
        lanes[FILLING], lanes[_WILD] = random.integers(1, 3, count), random.random(count) < 0.3
        size = random.choice([*_LARGE, np.inf], (count, 1))
        for vector in self._vectors:
            shape = count, len(vector)
            is_large = random.random(shape) < (0.5 if vector.name == "y" else 0.1)
            is_large &= lanes[_WILD][:, None]
            values = np.where(is_large, size, _SMALL * random.normal(size=shape))
            lanes[vector.name] = self._rest.get(vector.name, 0) + values
        for word in self._words:
            lanes[word.name] = self._draw(word, count)
        return lanes

    def _draw(self, word: Word, count: int) -> Indices:
        """Return values of a word: mostly those at which a sample gets furthest."""
        random = self._random
        any_size = (float(word.high + 2) ** random.random(count)).astype(np.int64) - 1
        usual = random.integers(word.high, size=count, endpoint=True)
        if word.name == "lost":
            masks = [sensor.mask for sensor in self._sensors] or [1 << i for i in self._channels]
            chance = random.choice([0.1, 0.3, 0.6], (count, 1))
            usual = (random.random((count, len(masks))) < chance) @ masks
        for sensor in self._sensors:
            if sensor.takes_age and word.name == sensor.age_name:
                usual = random.integers(*sensor.ages, size=count, endpoint=True)
        return np.where(random.random(count) < 0.1, any_size.clip(max=word.high), usual)

    def _varied(self, parents: Records) -> Records:
        """Return copies of lanes, each with a few of its words drawn again."""
        lanes = parents[self._random.integers(len(parents), size=_FRESH)]
        for word in self._words:
            is_drawn = self._random.random(len(lanes)) < 0.25
            lanes[word.name][is_drawn] = self._draw(word, int(is_drawn.sum()))
        return lanes

    def _edges(self, lanes: Records, run: Ensemble) -> Iterator[Records]:
        """Yield copies of lanes, with a word moved to within 1 of what it is compared with."""
        for comparison in (each for each in run.comparisons if each.active.any()):
            for sign, side in zip((1, -1), comparison.operation.operands, strict=True):
                terms = side.operands if isinstance(side, Operation) else (side,)
                for word in (each for each in self._words if each in terms and each.high > 8):
                    chosen = self._random.choice(np.flatnonzero(comparison.active), _PER_COMPARISON)
                    moved, miss = lanes[chosen], self._random.integers(-1, 2, len(chosen))
                    values = moved[word.name] + sign * comparison.margin[chosen] + miss
                    moved[word.name] = values.clip(0, word.high)
                    yield moved

    def _alone(self, sensor: Sensor, lanes: Records) -> Records:
        """Return the lanes at rest, in which only this sensor arrives."""
        lanes["lost"] = WORD_MAX ^ sensor.mask
        return self._at_rest(sensor.channels[0], lanes)

    def _at_rest(self, channel: int, lanes: Records) -> Records:
        """Return the lanes with every real at rest, but for one small measurement."""
        lanes[FILLING], lanes[_WILD] = 0, False
        for vector in self._vectors:
            lanes[vector.name] = self._rest.get(vector.name, 0)
        return self._measuring(lanes, channel, _SMALL)

    def _measuring(self, lanes: Records, channel: int, size: float) -> Records:
        """Return copies in which only one measurement is off its rest, by `size` or an ulp."""
        rest, lanes = self._rest["y"], lanes.copy()
        lanes["y"] = rest
        lanes["y"][:, channel] += max(size, np.spacing(abs(rest[channel])))
        return lanes

    def _impulses(self, sensor: Sensor, cases: Records) -> Iterator[Records]:
        """Yield lanes in which products are exact, so that the last bit of a coefficient shows."""
        lanes = self._search(cases, partial(self._alone, sensor), _products)
        yield from (self._measuring(lanes, channel, _SMALL) for channel in sensor.channels)
        if sensor.takes_age:  # its tables by age multiply the estimate
            ages = lanes[np.unique(lanes[sensor.age_name], return_index=True)[1]]
            ages["y"] = self._rest["y"]
            for i in range(ages["prediction"].shape[1]):
                ages["prediction"] = _SMALL * np.eye(ages["prediction"].shape[1])[i]
                yield ages.copy()

    def _thresholds(self, sensor: Sensor, cases: Records) -> Iterator[Records]:
        """Yield pairs of lanes that differ in a measurement's last bit, and in their verdict."""
        # A measurement that wraps is folded, so that the largest need not be wild.
        sizes = _LARGE if self._wraps else _LARGE[-1:]

        def gates(lanes: Records, run: Ensemble) -> list[Visit]:
            _, differs = self._beyond(lanes, sensor.channels[0], run.words, sizes)
            return [Visit(each.active & differs, each.case) for each in run.limits]

        chosen = self._search(cases, partial(self._alone, sensor), gates)
        for channel in sensor.channels:
            lanes = self._measuring(chosen, channel, _SMALL)
            for _ in range(_THRESHOLDS):
                beyond, differs = self._beyond(lanes, channel, self._run(lanes).words, _LARGE)
                before, lanes = self._bisect(lanes[differs], beyond[differs], channel)
                yield from (before, lanes)

    def _beyond(
        self, lanes: Records, channel: int, verdict: Indices, sizes: Array
    ) -> tuple[Records, Flags]:
        """Return copies with the least size that changes their verdict, and which have one."""
        beyond, differs = lanes.copy(), np.zeros(len(lanes), bool)
        for size in sizes[::-1]:
            larger = self._measuring(lanes, channel, size)
            is_larger = larger["y"][:, channel] > lanes["y"][:, channel]
            changed = is_larger & (self._run(larger).words != verdict).any(axis=1)
            beyond[changed], differs = larger[changed], differs | changed
        return beyond, differs

    def _bisect(self, low: Records, high: Records, channel: int) -> tuple[Records, Records]:
        """Bring each pair of lanes together, while the lower one keeps its verdict."""
        low, high, verdict = low.copy(), high.copy(), self._run(low).words
        while True:
            middle, ends = low.copy(), (low["y"][:, channel], high["y"][:, channel])
            middle["y"][:, channel] = halfway = ends[0] + (ends[1] - ends[0]) / 2
            if not ((ends[0] < halfway) & (halfway < ends[1])).any():
                return low, high
            same = (self._run(middle).words == verdict).all(axis=1)
            low[same], high[~same] = middle[same], middle[~same]


def _products(_: Records, run: Ensemble) -> list[Visit]:
    return run.products


def _clearest_first(lanes: Records, run: Ensemble) -> Indices:
    """Return an order of the lanes. A large real hides small ones, and one flag another."""
    depth = np.sum([visit.active for visit in run.visits], axis=0)
    return np.lexsort((-depth, run.flags, lanes[_WILD]))


def _firsts(visit: Visit, order: Indices) -> Indices:
    """Return for each case the first lane, in this order, that met it."""
    lanes = order[visit.active[order]]
    return lanes[np.unique(visit.case[lanes], return_index=True)[1]]


def _joined(parts: Sequence[Records]) -> Records:
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
