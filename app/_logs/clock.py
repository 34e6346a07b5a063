"""A log's time column: recognise it, read it, check its period against dt, and find its gaps.

The cells hold numbers or timestamps. A step longer than dt is jitter if the next rows catch up, and
a gap of missing samples if they stay behind.
"""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import polars as pl

from swobs.designer.arrays import Array, Indices
from swobs.designer.errors import InputError
from swobs.designer.io.tables import quote_cell

_UNIT_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1e-6: "us \u03bcs usec micros microsecond microseconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minute minutes",
    3600.0: "h hr hour hours",
    86_400.0: "day days",
}
_SECONDS_PER_UNIT = {
    word: size for size, words in _UNIT_SPELLINGS.items() for word in words.split()
}
_TIME_TITLE = re.compile(
    r"(elapsed|unix|epoch|sim|date)? ?(time ?(stamp)?|elapsed|uptime|zeit|temps|tiempo|tempo)"
    r"( (utc|local))?|epoch|(milli|micro)(s|seconds)|seconds"
)
_TIMESTAMP = (
    r"^(?<date>\d{1,4}[-./]\d{1,2}[-./]\d{1,4})?[T .]*"
    r"(?:(?<hours>\d+):(?<minutes>\d\d)(?::(?<seconds>\d\d))?(?<fraction>\.\d+)?"
    r" ?(?<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?:(?<zone>[-+]\d\d):?(?<zone_minutes>\d\d)?)?)?$"
)
_SECONDS_PER_DAY = 86_400

_ERROR_TOLERANCE, _NOTE_TOLERANCE = 0.05, 0.01
"""The relative difference between the mean period and dt that is an error, and a note."""
_LOOKAHEAD_ROWS = 16
"""A late row is jitter if one of this many rows after it is on time again."""
_MIN_ROWS_CHECKED = 256
_RATE_WINDOW = 32
"""This many rows that take under three quarters of their nominal time get a note."""
_MAX_GAPS_LISTED = 5
_SMALL_UNITS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_OR_IGNORE = "or ignore the column with --column time="


class Clock:
    """Checks the time column as it is read. Errors name the row, and the caller adds the file.

    Rows that repeat a time, as those of a coarse clock do, count as one step of several samples.
    """

    def __init__(self, title: str, unit: float | None, dt: float, notes: list[str]) -> None:
        self._title, self._unit, self._dt, self._notes = title, unit, dt, notes
        self.gaps = 0
        self._missing = self._repeats = self._samples = self._changed_at = 0
        self._listed: list[str] = []
        self._fast_rows = ""
        self._last: pl.Series | None = None
        self._pending = np.zeros((3, 0))
        """Per change of time not yet checked: its size, the rows that it spans, and its row."""
        self._totals = np.zeros(3)
        """Without the gaps: the seconds, the rows, and the widest spread of the steps."""

    def add(self, cells: pl.Series, rows: Indices) -> None:
        """Take the next cells, with the numbers of their rows."""
        both = pl.concat([cells[:1] if self._last is None else self._last, cells])
        if _is_timestamp(both[0]):
            steps, self._unit = _timestamp_steps(both), 1.0
        else:
            steps = _number_steps(both)
        for k in np.flatnonzero(~(steps >= 0))[:1].tolist():
            held = f'row {rows[k]}: column "{self._title}" holds {quote_cell(cells[k])}'
            if steps[k] < 0:
                raise InputError(
                    f"{held}, which is before the {quote_cell(both[k])} above it. Sort the log or "
                    f"split it there, {_OR_IGNORE}"
                )
            raise InputError(
                f"{held}, but every row needs a time in the same form: a number, or a timestamp "
                f"such as 2024-03-01 12:00:00.25. Correct it, {_OR_IGNORE}"
            )
        changes = np.flatnonzero(steps)
        spans = np.diff(self._samples + changes, prepend=self._changed_at)
        self._pending = np.hstack([self._pending, [steps[changes], spans, rows[changes]]])
        self._repeats += len(steps) - len(changes) - (self._last is None)
        self._changed_at += int(spans.sum())
        self._samples, self._last = self._samples + len(cells), cells[-1:]
        if self._pending.shape[1] >= _MIN_ROWS_CHECKED + _LOOKAHEAD_ROWS:
            self._check_steps(self._pending.shape[1] - _LOOKAHEAD_ROWS)

    def finish(self) -> None:
        """Check the last rows, and add the findings to the notes."""
        if self._pending.size:
            self._check_steps(self._pending.shape[1])
        seconds, rows, spread = self._totals
        if self._exceeds_tolerance(seconds, rows, spread, _NOTE_TOLERANCE):
            self._notes.append(
                f"The rows are {seconds / rows:.4g} s apart on average, and plant.dt is "
                f"{self._dt:g} s."
            )
        if self._fast_rows:
            self._notes.append(self._fast_rows)
        if self._repeats:
            self._notes.append(f"Rows with the same time as the row above: {self._repeats:,}.")
        if self.gaps:
            more = ", ..." if self.gaps > _MAX_GAPS_LISTED else ""
            self._notes.append(
                f'Gaps in "{self._title}": {self.gaps:,}, with about {self._missing:,} of the '
                f"samples missing ({', '.join(self._listed)}{more}). The observer steps once per "
                "row, so it is off after each gap. Give a sample that never arrived a row, with "
                "its inputs and with empty outputs."
            )

    def _check_steps(self, count: int) -> None:
        """Check the first `count` pending steps. The others show whether the clock catches up."""
        steps, spans, rows = self._pending
        self._pending, dt = self._pending[:, count:], self._dt
        if not self._totals[1] and len(spans) > 1 and np.median(spans[1:]) > 1:
            steps, spans, rows, count = steps[1:], spans[1:], rows[1:], count - 1  # a partial tick
        typical = float(np.median(steps / spans))
        self._unit = self._unit or self._infer_unit(typical)
        steps, typical = steps * self._unit, typical * self._unit
        late = steps - spans * np.clip(
            typical, (1 - _ERROR_TOLERANCE) * dt, (1 + _ERROR_TOLERANCE) * dt
        )
        self._fast_rows = self._fast_rows or _fast_rows_note(steps[:count], spans[:count], rows, dt)
        suspects = np.flatnonzero(late[:count] > dt / 2)
        ahead = np.minimum(suspects[:, None] + np.arange(_LOOKAHEAD_ROWS + 1), len(late))
        lag = np.cumsum(np.pad(late, (1, 0)))[ahead]
        lasting = (lag[:, 1:].min(axis=1) - lag[:, 0]) / dt
        gaps = suspects[lasting > 0.5]
        times, lengths = np.delete(steps[:count], gaps), np.delete(spans[:count], gaps)
        seconds, samples, is_sparse = times.sum(), lengths.sum(), 2 * len(gaps) > count
        spread = 0.0 if is_sparse else min(float(np.ptp(times / lengths)), dt)
        if is_sparse or self._exceeds_tolerance(seconds, samples, spread, _ERROR_TOLERANCE):
            raise InputError(
                f'row {rows[0]:.0f} and on: by column "{self._title}" the rows are '
                f"{typical if is_sparse else seconds / samples:.4g} s apart, but plant.dt is "
                f"{dt:g} s. Design for the log's period or resample the log. If the column is in "
                f'another unit, title it like "time (ms)", {_OR_IGNORE}'
            )
        self._totals += [seconds, samples, max(spread - self._totals[2], 0)]
        self.gaps += len(gaps)
        self._missing += int(np.maximum(np.rint(steps[gaps] / dt - spans[gaps]), 1).sum())
        listed = gaps[: _MAX_GAPS_LISTED - len(self._listed)]
        self._listed += [f"{steps[k]:.4g} s before row {rows[k]:.0f}" for k in listed]

    def _exceeds_tolerance(
        self, seconds: float, rows: float, spread: float, tolerance: float
    ) -> bool:
        """Return whether the time differs from rows times dt by more than jitter explains."""
        return bool(abs(seconds - rows * self._dt) > tolerance * rows * self._dt + spread)

    def _infer_unit(self, step: float) -> float:
        for unit, word in _SMALL_UNITS.items():
            if 0.1 < step * unit / self._dt < 10:
                self._notes.append(f'"{self._title}" names no unit, and was read as {word}.')
                return unit
        return 1.0


def is_time_title(title: str) -> bool:
    """Return whether a title is a usual one for time. "T" alone may well be a temperature."""
    words = _split_words(title)
    if seconds_per_unit(title) and len(words) > 1:
        words = words[:-2] if words[-2] == "in" else words[:-1]
        return words == ["t"] or bool(_TIME_TITLE.fullmatch(" ".join(words)))
    return title.lstrip("#% ") == "t" or bool(_TIME_TITLE.fullmatch(" ".join(words)))


def seconds_per_unit(text: str) -> float | None:
    """Return the seconds in the unit that a title or a cell ends with, if it ends with one."""
    return _SECONDS_PER_UNIT.get(_split_words(text)[-1]) if _split_words(text) else None


def _split_words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _is_timestamp(cell: str) -> bool:
    """Return whether a cell is meant as a date or a time of day, and not as a number."""
    return bool(re.search(r":|\d[-./]\d+[-./]\d", cell))


def _number_steps(cells: pl.Series) -> Array:
    """Return the difference from each cell to the next, or NaN where one holds no number."""
    return np.diff(_finite_or_nan(cells.cast(pl.Float64, strict=False)))


def _timestamp_steps(cells: pl.Series) -> Array:
    """Return the seconds from each timestamp to the next, or NaN where one cannot be read."""
    parts = cells.str.extract_groups(_TIMESTAMP).struct.unnest()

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
    dates, cycle = parts["date"], np.where(lacks_hour[1:], 3600, _SECONDS_PER_DAY)
    steps += cycle * (dates[1:].is_null().to_numpy() & (steps < -cycle / 2))
    for k in dates[1:].ne_missing(dates[:-1]).arg_true():
        steps[k] += _SECONDS_PER_DAY * _days_between(dates[k], dates[k + 1])
    return steps


def _finite_or_nan(values: pl.Series) -> Array:
    numbers = values.to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _days_between(earlier: str | None, later: str | None) -> float:
    """Count in whichever order of day and month puts the two dates the closest."""
    counts = []
    for day_first in (True, False):
        with suppress(ValueError):
            counts.append(
                (_parse_date(later or "", day_first) - _parse_date(earlier or "", day_first)).days
            )
    return min(counts, key=abs, default=np.nan)


def _parse_date(text: str, day_first: bool) -> date:
    first, second, third = map(int, re.split(r"[-./]", text))
    if first > 31:
        return date(first, second, third)
    year = third + 2000 * (third < 100)
    return date(year, second, first) if day_first else date(year, first, second)


def _fast_rows_note(steps: Array, spans: Array, rows: Array, dt: float) -> str:
    """Return a note on the first window of rows that come too fast, which a mean hides."""
    whole = len(steps) - len(steps) % _RATE_WINDOW
    seconds, samples = (
        each[:whole].reshape(-1, _RATE_WINDOW).sum(axis=1) for each in (steps, spans)
    )
    for k in np.flatnonzero(seconds < 0.75 * dt * samples)[:1]:
        return (
            f"From about row {rows[k * _RATE_WINDOW]:.0f} the rows are "
            f"{seconds[k] / samples[k]:.2g} s apart for a while, and plant.dt is {dt:g} s."
        )
    return ""
