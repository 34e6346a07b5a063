"""Recognise a time column and its unit, and read the time from each of its cells to the next."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl

from swobs.designer.arrays import Array

_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1e-6: "us \u03bcs usec micros microsecond microseconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minute minutes",
    3600.0: "h hr hour hours",
    86_400.0: "day days",
}
_SECONDS = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
_TIME = re.compile(
    r"(elapsed|unix|epoch|sim|date)? ?(time ?(stamp)?|elapsed|uptime|zeit|temps|tiempo|tempo)"
    r"( (utc|local))?|epoch|(milli|micro)(s|seconds)|seconds"
)
_STAMP = (
    r"^(?<date>\d{1,4}[-./]\d{1,2}[-./]\d{1,4})?[T .]*"
    r"(?:(?<hours>\d+):(?<minutes>\d\d)(?::(?<seconds>\d\d))?(?<fraction>\.\d+)?"
    r" ?(?<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?:(?<zone>[-+]\d\d):?(?<zone_minutes>\d\d)?)?)?$"
)
_DAY = 86_400


def is_time_title(title: str) -> bool:
    """Return whether a title is a usual one for time. "T" alone may well be a temperature."""
    words = _words(title)
    if unit_of(title) and len(words) > 1:
        words = words[:-2] if words[-2] == "in" else words[:-1]
        return words == ["t"] or bool(_TIME.fullmatch(" ".join(words)))
    return title.lstrip("#% ") == "t" or bool(_TIME.fullmatch(" ".join(words)))


def unit_of(text: str) -> float | None:
    """Return the seconds in the unit that a title or a cell ends with, if it ends with one."""
    return _SECONDS.get(_words(text)[-1]) if _words(text) else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def is_stamp(cell: str) -> bool:
    """Return whether a cell is meant as a date or a time of day, and not as a number."""
    return bool(re.search(r":|\d[-./]\d+[-./]\d", cell))


def number_steps(cells: pl.Series) -> Array:
    """Return the difference from each cell to the next, or NaN where one holds no number."""
    return np.diff(_finite(cells.cast(pl.Float64, strict=False)))


def stamp_steps(cells: pl.Series) -> Array:
    """Return the seconds from each timestamp to the next, or NaN where one cannot be read."""
    parts = cells.str.extract_groups(_STAMP).struct.unnest()

    def field(name: str) -> Array:
        return parts[name].cast(pl.Float64).fill_null(0).to_numpy()

    hours, minutes, half = field("hours"), field("minutes"), parts["half"].str.to_lowercase()
    hours = np.where(half.is_null(), hours, hours % 12 + 12 * half.eq_missing("pm").to_numpy())
    is_west = parts["zone"].str.starts_with("-").fill_null(False).to_numpy()
    zone = 60 * field("zone") + np.where(is_west, -1, 1) * field("zone_minutes")
    clock = 60 * (60 * hours + minutes - zone) + field("seconds")
    # Excel shows fractions of a second as 59:59.9, without the hour.
    lacks_hour = (parts["seconds"].is_null() & parts["fraction"].is_not_null()).to_numpy()
    clock = np.where(lacks_hour, 60 * hours + minutes, clock)
    is_read = (parts["date"].is_not_null() | parts["hours"].is_not_null()).to_numpy()
    steps = np.diff(np.where(is_read, clock, np.nan)) + np.diff(field("fraction"))
    dates, cycle = parts["date"], np.where(lacks_hour[1:], 3600, _DAY)
    steps += cycle * (dates[1:].is_null().to_numpy() & (steps < -cycle / 2))
    for k in dates[1:].ne_missing(dates[:-1]).arg_true():
        steps[k] += _DAY * _days_between(dates[k], dates[k + 1])
    return steps


def _finite(values: pl.Series) -> Array:
    numbers = values.to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _days_between(earlier: str | None, later: str | None) -> float:
    """Count in whichever order of day and month puts the two dates the closest."""
    counts = []
    for day_first in (True, False):
        with suppress(ValueError):
            counts.append((_date(later or "", day_first) - _date(earlier or "", day_first)).days)
    return min(counts, key=abs, default=np.nan)


def _date(text: str, day_first: bool) -> date:
    first, second, third = map(int, re.split(r"[-./]", text))
    if first > 31:
        return date(first, second, third)
    year = third + 2000 * (third < 100)
    return date(year, second, first) if day_first else date(year, first, second)
