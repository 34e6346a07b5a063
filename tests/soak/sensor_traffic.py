"""Traffic that the guarantee of an observer with gains by age covers, and its C under it."""

import math
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cffi import FFI

from support.c import output_of, write_c
from swobs.codegen.c.names import Symbols
from swobs.codegen.lowering import lower
from swobs.designer.model.sensors import Sensor

_SMALL = 2.0**-50
"""The size of the wrong estimate: so small that no gate sees it, however it grows."""
_DECLARATIONS = """
int64_t observer_bytes(void);
void start(void *obs);
void predict_wrongly(void *obs, const void *z);
uint32_t play(void *obs, const void *u, const void *y, const void *words, int64_t steps, void *out);
"""
_HEADER = """
#include "{prefix}.h"
typedef {prefix}_t observer_t;
typedef {real} real;
enum {{ WORDS = {words}, ESTIMATES = {estimates} }};
#define INIT {prefix}_init
#define STEP(obs, u, y, words) {prefix}_step(obs, {arguments})
#define SET_PREDICTION(obs, z) ({stores})
#define ESTIMATE(obs, i) ({estimate})
"""


@dataclass(frozen=True, eq=False)
class Pattern:
    """One sensor's samples. Up to one that is taken at 0, they are on time and of the most age."""

    sensor: Sensor
    opening: tuple[int, ...]
    """The first gaps."""
    cycle: tuple[int, ...]
    """The gaps after those, again and again."""
    ages: tuple[int, ...]

    def arrivals(self, begin, end):
        """Return the step and the age of each sample that arrives within these steps."""
        most, repeats = self.sensor.ages[1], np.tile(self.cycle, end // sum(self.cycle) + 1)
        earlier = np.arange(0, begin - most - 1, -self.sensor.gap_after(0))
        later = np.cumsum([*self.opening, *repeats.tolist()])
        taken = np.append(earlier, later)
        ages = np.append(np.full(len(earlier), most), np.resize(self.ages, len(later)))
        while True:
            arrivals = taken + ages
            _, place, counts = np.unique(arrivals, return_inverse=True, return_counts=True)
            if counts.max() == 1:
                is_within = (begin <= arrivals) & (arrivals < end)
                return arrivals[is_within], ages[is_within]
            ages[counts[place] > 1] = most  # a step takes one sample of a sensor

    def __str__(self):
        return f"{self.sensor.name}: gaps {self.opening}, then {self.cycle}, at ages {self.ages}"


@contextmanager
def steady_observer(design):
    """Yield the design's `SteadyObserver`, and unload it afterwards."""
    program, ffi, n = lower(design), FFI(), len(design.plant.states)
    ffi.cdef(_DECLARATIONS)
    words = [each.name for each in program.inputs[2:]]
    prediction = Symbols(program).memory[next(v for v in program.memory if v.name == "prediction")]
    tracks = len(design.start) > n
    with TemporaryDirectory() as name:
        folder = Path(name)
        source = write_c(program, folder)
        header = _HEADER.format(
            prefix=source.removesuffix(".c"),
            real=program.format.c_type,
            words=len(words),
            estimates=len(design.start),
            arguments=", ".join(["u", "y", *(f"words[{i}]" for i in range(len(words)))]),
            stores=", ".join(f"obs->{each} = (real)z[{i}]" for i, each in enumerate(prediction)),
            estimate=f"i < {n} ? obs->x[i] : obs->d[i - {n}]" if tracks else "obs->x[i]",
        )
        (folder / "observer.h").write_text(header)
        sources = (source, Path(__file__).with_name("sensor_driver.c"))
        output_of(folder, "cc", "-O1", "-shared", "-fPIC", "-I.", *sources, "-lm", "-o", "soak.so")
        library = ffi.dlopen(str(folder / "soak.so"))
        try:
            yield SteadyObserver(ffi, library, design, words)
        finally:
            ffi.dlclose(library)


class SteadyObserver:
    """The compiled C at the end of its start-up, with the plant at rest and no error."""

    def __init__(self, ffi, library, design, words):
        self._ffi, self._library, self._design, self._words = ffi, library, design, words
        self._rest = [each.astype(design.spec.type) for each in (design.u_offset, design.y_offset)]
        self._units = design.claims.units(design.estimate_names)
        self._struct = np.zeros(library.observer_bytes(), np.uint8)
        library.start(ffi.from_buffer(self._struct))
        pairs = list(zip(design.sensors, design.tables, strict=True))
        # Time for every stage, and for each first sample to wait for all the others.
        steps = max(int(table.lengths.sum()) * each.gap_after(0) for each, table in pairs)
        steps += 2 * sum(each.gap_after(0) + each.ages[1] for each in design.sensors)
        patterns = [Pattern(s, (), (s.gap_after(0),), s.ages[1:]) for s in design.sensors]
        self.flags = self._play(self._struct, self._traffic(patterns, 0, -steps), None)

    def sizes(self, patterns, first, steps, count):
        """Return so many samples from `first` on, and at each the most left of an error of size 1.

        That error is put in the prediction for the sample `first`. `flags` gathers the status.
        """
        words, shown = self._traffic(patterns, first + steps), len(self._design.start)
        before = self._struct.copy()
        self.flags |= self._play(before, words[:first], None)
        times = np.unique(np.append(np.linspace(0, steps - 1, count), np.arange(steps)[:count]))
        times, columns, estimates = times.astype(np.int64), [], np.empty((steps, shown))
        for z in np.linalg.inv(self._design.readout / self._units[:, None]).T:
            struct = before.copy()
            self._library.predict_wrongly(*map(self._ffi.from_buffer, (struct, _SMALL * z)))
            self.flags |= self._play(struct, words[first:], estimates)
            columns.append(estimates[times] / self._units[:shown] / _SMALL)
        if not np.isfinite(columns).all():
            return times, np.full(len(times), math.inf)
        return times, np.linalg.matrix_norm(np.stack(columns, axis=-1), ord=2)

    def _traffic(self, patterns, end, begin=0):
        """Return a row of words for each step from `begin` to `end`."""
        words = np.zeros((end - begin, len(self._words)), np.uint32)
        words[:, 0] = (1 << len(self._design.plant.outputs)) - 1
        for each in patterns:
            arrivals, ages = each.arrivals(begin, end)
            words[arrivals - begin, 0] &= ~np.uint32(each.sensor.mask)
            if each.sensor.takes_age:
                words[arrivals - begin, self._words.index(each.sensor.age_name)] = ages
        return words

    def _play(self, struct, words, estimates):
        buffer = self._ffi.from_buffer
        out = self._ffi.NULL if estimates is None else buffer(estimates)
        return self._library.play(*map(buffer, (struct, *self._rest, words)), len(words), out)
