"""C identifiers from any text: never invalid, never reserved, and never twice the same."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

_LONGEST_STEM = 40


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
