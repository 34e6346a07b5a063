"""A design's C, compiled with driver.c and loaded by cffi. An observer is its struct."""

from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from cffi import FFI

from support.c import output_of
from swobs.codegen.c.emit import emit
from swobs.codegen.ir import Vector
from swobs.codegen.lowering import lower

_FOLDER = Path(__file__).parent
_C_TYPES = {np.int64: "int64_t[]", np.float64: "double[]", np.longdouble: "long double[]"}
_ESTIMATES = ("x", "d", "d_model")
_HEADER = """
#include "{prefix}.h"
typedef {prefix}_t observer_t;
typedef {real} real;
enum {{ STATES = {states}, INPUTS = {inputs}, OUTPUTS = {outputs}, TERMS = {terms} }};
#define INIT {prefix}_init
#define STEP(obs, u, y, lost, mode, phi) {prefix}_step(obs, {arguments})
#define ESTIMATE(obs) (obs)->{estimate}
"""


@cache
def _ffi():
    ffi = FFI()
    ffi.cdef((_FOLDER / "driver.h").read_text())
    return ffi


def _pointer(array):
    return _ffi().from_buffer(_C_TYPES[array.dtype.type], array)


def _bytes(array):
    return _ffi().from_buffer(array)


@contextmanager
def compiled(design):
    """Yield the design's `Observer`, and unload it afterwards."""
    program, plant = lower(design), design.plant
    code = emit(program)
    header = _HEADER.format(
        prefix=code.prefix,
        real=program.format.c_type,
        states=len(plant.states),
        inputs=len(plant.inputs),
        outputs=len(plant.outputs),
        terms=plant.H.shape[1],
        arguments=", ".join(each.name for each in program.inputs),
        estimate=program.outputs[0].name,
    )
    with TemporaryDirectory() as name:
        folder, source = Path(name), f"{code.prefix}.c"
        files = {source: code.source, f"{code.prefix}.h": code.header, "observer.h": header}
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        sources = (source, _FOLDER / "driver.c")
        output_of(folder, "cc", "-O1", "-shared", "-fPIC", "-I.", *sources, "-lm", "-o", "soak.so")
        library = _ffi().dlopen(str(folder / "soak.so"))
        try:
            yield Observer(library, program, plant)
        finally:
            _ffi().dlclose(library)


class Observer:
    """The compiled functions. At rest, x and d are zero, and u and y are at their offsets."""

    def __init__(self, library, program, plant):
        self._library, self.real = library, program.format.dtype
        members = [
            (each.name, self.real, (len(each),)) if isinstance(each, Vector) else (each.name, "u4")
            for each in program.kept
        ]
        self.struct = np.dtype(members, align=True)
        assert self.struct.itemsize == library.observer_bytes()
        self.reals = [place for name in self.struct.names for place in self.offsets(name)]
        self.u, self.y = plant.u_offset.astype(self.real), plant.y_offset.astype(self.real)

    def offsets(self, name):
        """Return the place in the struct of each entry of a vector, if there is such a vector."""
        if name not in self.struct.names or self.struct[name].base != self.real:
            return []
        kind, offset = self.struct.fields[name]
        return list(range(offset, offset + kind.itemsize, self.real.itemsize))

    def estimates(self, copies):
        """Return x, then d and the rest of its model, if the observer has them."""
        return np.hstack([copies[name] for name in _ESTIMATES if name in self.struct.names])

    def estimate_places(self):
        return [place for name in _ESTIMATES for place in self.offsets(name)]

    def start(self, x0):
        obs = np.zeros(1, self.struct)
        self._library.start(
            _bytes(obs), _ffi().NULL if x0 is None else _bytes(x0.astype(self.real))
        )
        return obs

    def play(self, obs, allowed, events, u=None, y=None):
        """Return the observer after each event, and all flags. By default the plant is at rest."""
        copies = np.zeros(len(events), self.struct)
        u, y = (
            _bytes(np.tile(rest, len(events)) if given is None else given.astype(self.real, "C"))
            for given, rest in ((u, self.u), (y, self.y))
        )
        path = (_automaton(allowed), _pointer(events), len(events))
        return copies, self._library.play(_bytes(obs), u, y, *path, _bytes(copies))

    def effects_of_y(self, allowed, events, place):
        """Return per sample and channel the slope of the member at `place` after the last event."""
        copies, _ = self.play(self.start(None), allowed, events)
        effects, reals = np.zeros((len(events), len(self.y))), np.array(self.reals, np.int64)
        at_rest = map(_bytes, (copies, self.u, self.y))
        path = (_automaton(allowed), _pointer(events), len(events))
        members = (_pointer(reals), len(reals), _pointer(1.0 * (reals == place)))
        self._library.sweep_back(*at_rest, *path, *members, _pointer(effects))
        return effects

    def follow(self, allowed, wishes, steps):
        """Return so many allowed events, as near to the repeated wishes as may be."""
        events = np.resize(wishes, steps)
        self._library.follow(_automaton(allowed), steps, _pointer(events))
        return events

    def at_rest(self, allowed, decay, watched, weights, scaled):
        """Return `run(obs, wishes, steps, windows)`, which gives the peaks and flags of `rest`."""
        arrays = [_pointer(np.array(each, np.int64)) for each in (watched, scaled)]
        arrays.append(_pointer(np.array(weights, np.float64)))
        automaton, u, y = _automaton(allowed), _bytes(self.u), _bytes(self.y)

        def run(obs, wishes, steps, windows):
            peaks = np.full(windows, -np.inf)
            envelope = _ffi().new("envelope_t *", [decay, len(watched), len(scaled), *arrays])
            events = (automaton, _pointer(wishes), len(wishes))
            results = (steps, windows, _pointer(peaks))
            return peaks, self._library.rest(_bytes(obs), u, y, *events, envelope, *results)

        return run

    def recurse(self, A, which, drive):
        """Return x[0] = drive[0] and x[k+1] = A[which[k]] x[k] + drive[k+1], in long double."""
        A, x = (np.array(each, np.longdouble, order="C") for each in (A, drive))
        which = np.ascontiguousarray(which, np.int64)
        self._library.recurse(x.shape[1], _pointer(A), _pointer(which), len(x) - 1, _pointer(x))
        return x


def _automaton(allowed):
    """Return the struct, which points into `allowed`."""
    arrays = (allowed.taken, allowed.next, allowed.lost, allowed.mode, allowed.slopes)
    return _ffi().new("automaton_t *", [len(allowed.lost), *map(_pointer, arrays)])
