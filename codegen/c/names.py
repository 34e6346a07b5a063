"""What a Program's parts are called in C. Header, source, harness and examples share these names.

Labels are users' text. The identifiers made from them are never invalid, reserved or repeated.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from swobs.codegen.c.syntax import WORD
from swobs.codegen.ir import (
    REFUSED,
    AnyRing,
    Constant,
    Program,
    Variable,
    Vector,
    Word,
    WordRing,
    bytes_for,
)

_LONGEST_STEM = 40
_FIXED_SUFFIXES = (
    "t",
    "status_t",
    "init",
    "step",
    "correct",
    "predict",
    "not_finite",
    "infinity",
    "absolute",
    "guarded_step",
    *("restart", "save", "restore"),
    *("member_t", "members", "place", "get", "put", "crc", "is_restorable"),
)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_KEYWORDS = _words("""
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for friend goto if inline int long mutable namespace new noexcept not not_eq
    nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using
    virtual void volatile wchar_t while xor xor_eq
    errno linux unix size_t uint8_t uint16_t uint32_t uint64_t
""")

# PREFIX.h is on the include path, where it would hide one of these, in any case of letters.
_HEADERS = _words("""
    assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
    stdarg stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string tgmath
    threads time uchar wchar wctype
    alloca endian fcntl features malloc memory newlib pthread reent sched strings termios unistd
    arduino binary client eeprom hardwareserial new pins_arduino print printable server spi stream
    udp usbapi wcharacter wire wstring
""")

# PREFIX_t would be a type of the C library or of POSIX.
_TYPES = re.compile(
    r"u?int(_least|_fast)?\d+|u?int(max|ptr|_farptr)|u_int\d+|char\d+|l{0,2}div|imaxdiv|s?size"
    r"|double|ptrdiff|wint|wctrans|max_align|nullptr|mbstate|sig_atomic|fpos(64)?|fexcept|clock"
    r"|clockid|timer|pid|uid|gid|id|key|mode|dev|ino(64)?|l?off(64)?|nlink|blksize|(fs)?blkcnt(64)?"
    r"|fsfilcnt(64)?|fsid|s?useconds|sigset|stack|register|(u_)?quad|[cd]addr|error|pthread_\w+"
)


def prefix_of(name: str) -> str:
    """Return what starts every symbol and file name: `name` itself, wherever C allows."""
    prefix = name if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else stem_of(name)
    taken = prefix.lower() in _HEADERS or prefix.lower().split("_")[0] == "swobs"
    if not prefix[:1].isalpha():
        return f"observer_{prefix}".rstrip("_")
    return f"{prefix}_observer" if taken or _TYPES.fullmatch(prefix) else prefix


def stem_of(text: str) -> str:
    """Spell text in lower-case letters, digits and inner underscores. The result may be empty."""
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", text).casefold()))
    return "_".join(re.findall("[a-z0-9]+", spelled))[:_LONGEST_STEM].rstrip("_")


def stems_of(labels: Sequence[str]) -> list[str]:
    """Return a stem per label, all different. A label that is its own stem keeps it."""
    wishes = [stem_of(label) or str(index) for index, label in enumerate(labels)]
    order = sorted(range(len(labels)), key=lambda index: wishes[index] != labels[index])
    space = Namespace()
    stems = {index: space.claim(wishes[index]) for index in order}
    return [stems[index] for index in range(len(labels))]


def _spelled(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return f"_{name.split()[-1].lower()}_"
    return f"_u{ord(character):04x}_" if character.isalnum() else "_"


class Namespace:
    """Hands out each name once, and numbers those that are asked for again."""

    def __init__(self, taken: Iterable[str] = (), outer: Namespace | None = None) -> None:
        self._own = set(taken)
        self._outer = outer
        self._inner: set[str] = set()

    def claim(self, wish: str) -> str:
        """Return a new name, which neither hides one further out nor is hidden further in."""
        outside = self._outer._own if self._outer else set()
        name, number = wish, 1
        while name in self._own or name in self._inner or name in outside:
            number += 1
            name = f"{wish}_{number}"
        self._own.add(name)
        if self._outer:
            self._outer._inner.add(name)
        return name

    def variable(self, text: str) -> str:
        """Claim a name that can stand alone. Lower case keeps it clear of macros such as B1."""
        stem = "_".join(map(stem_of, text.split("_"))).strip("_")
        return self.claim(stem if stem[:1].isalpha() and stem not in _KEYWORDS else f"v_{stem}")


@dataclass(frozen=True)
class Entry:
    """An entry of an array in the API, with the macro for its index."""

    label: str
    stem: str
    macro: str


@dataclass(frozen=True)
class Layout:
    """The macros for an array in the API."""

    vector: Vector
    size: str
    entries: tuple[Entry, ...]


class Symbols:
    """The names at file scope, and those of the struct's members."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.prefix = prefix_of(program.name)
        self.space = Namespace(f"{self.prefix}_{suffix}" for suffix in _FIXED_SUFFIXES)
        self.layouts = {
            vector.name: self._layout(vector)
            for vector in (*program.inputs, *program.outputs)
            if isinstance(vector, Vector)
        }
        self.constants: dict[Constant, str] = {}
        for constant in (*program.flags, *program.constants):
            self.constant(constant)
        self.dt, self.fingerprint = self._macro("dt"), self._macro("fingerprint")
        self.saved_bytes, self.refused = self._macro("saved_bytes"), self._macro(REFUSED.name)
        members = Namespace()
        self.outputs = {output: members.variable(output.name) for output in program.outputs}
        private = program.kept[len(program.outputs) :]
        self.memory = {kept: scalar_names(kept, members) for kept in private}
        self.rings = {ring: members.variable(ring.name) for ring in program.rings}
        """These end the struct, so that every other member is a short offset from its start."""

    def constant(self, constant: Constant) -> str:
        """Return the macro of a constant, which the header then defines."""
        if constant not in self.constants:
            self.constants[constant] = self._macro(self._constant_stem(constant.name))
        return self.constants[constant]

    def indices(self, vector: Vector) -> list[str]:
        """Return the index of each entry of an array: a macro of the header, where one fits."""
        alike = [each for each in self.layouts.values() if each.vector.labels == vector.labels]
        if not alike:
            return [str(index) for index in range(len(vector))]
        layout = next((each for each in alike if each.vector.name == vector.name), alike[0])
        return [entry.macro for entry in layout.entries]

    def c_type(self, variable: Variable | AnyRing) -> str:
        """Return the C type of the variable's scalars."""
        if isinstance(variable, WordRing):
            return smallest_type(variable.high)
        return WORD if isinstance(variable, Word) else self.program.format.c_type

    def local_space(self) -> Namespace:
        """Return a namespace for one function, in which nothing at file scope is hidden."""
        return Namespace(("obs", "status"), outer=self.space)

    def parameters(self, variables: Sequence[Variable]) -> list[str]:
        """Return the names of a function's parameters, after `obs`."""
        space = self.local_space()
        return [space.variable(variable.name) for variable in variables]

    def _constant_stem(self, name: str) -> str:
        """Spell the label in a name such as LOST_label as its index does, numbering and all."""
        kind, _, label = name.partition("_")
        for layout in self.layouts.values():
            for entry in layout.entries:
                if entry.label == label:
                    return f"{stem_of(kind)}_{entry.stem}"
        return stem_of(name) or "constant"

    def _macro(self, stem: str) -> str:
        return self.space.claim(f"{self.prefix}_{stem}".upper())

    def _layout(self, vector: Vector) -> Layout:
        name = stem_of(vector.name)
        entries = tuple(
            Entry(label, stem, self._macro(f"{name}_{stem}"))
            for label, stem in zip(vector.labels, stems_of(vector.labels), strict=True)
        )
        return Layout(vector, self._macro(f"num_{name}"), entries)


def smallest_type(high: int) -> str:
    """Return the smallest unsigned type that holds every word up to `high`."""
    return f"uint{8 * bytes_for(high)}_t"


def scalar_names(variable: Variable, space: Namespace) -> list[str]:
    """Claim a name for a word, or one for each entry of a vector, such as `e_roll_gyro`."""
    if isinstance(variable, Word):
        return [space.variable(variable.name)]
    return [space.variable(f"{variable.name}_{stem}") for stem in stems_of(variable.labels)]
