"""Find a plant's signals, the mode and the time among the columns of a log."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from swobs._logs.clock import is_time_title
from swobs.designer.errors import InputError
from swobs.designer.io.tables import Heading, find_columns, quote_cell
from swobs.designer.model.ages import aged_sensors
from swobs.designer.model.plant import Plant
from swobs.designer.model.sensors import Sensor
from swobs.designer.spec.validation import suggestion

_MODE, _TIME = "mode", "time"
_MAX_TITLES_LISTED = 12


@dataclass(frozen=True)
class WantedColumns:
    """The columns to look for."""

    inputs: int
    modes: int
    """The number of modes, or 0 if the log need not give them."""
    titles: dict[str, str]
    """By name, the title that each is sought under: inputs, outputs, ages, then any mode."""
    time: str | None
    """The title of the time column, None to look for one, or "" to use none."""
    ages: Mapping[str, str]
    """By the name of each column of ages, that of its sensor."""


@dataclass(frozen=True)
class ColumnLayout:
    """Where in a row each value stands."""

    separator: str
    titles: list[str]
    columns: list[int]
    """The indices of the inputs, the outputs, the ages, then any mode."""
    time: int | None
    inputs: int
    modes: int

    @property
    def used(self) -> list[int]:
        """The `columns`, and then that of the time if there is one."""
        return self.columns if self.time is None else [*self.columns, self.time]

    @property
    def has_only_outputs(self) -> bool:
        """Whether a row with no value can be a sample."""
        return not self.inputs and not self.modes and self.time is None


def wanted_columns(
    plant: Plant, modes: int, renamed: Mapping[str, str], sensors: Sequence[Sensor] = ()
) -> WantedColumns:
    """Return what a log must hold. `renamed` gives the titles that are not the spec's names."""
    ages = {sensor.age_name.strip(): sensor.name for sensor in aged_sensors(sensors)}
    signals = [name.strip() for name in (*plant.inputs, *plant.outputs, *ages)]
    if modes and _MODE in signals:
        raise InputError(
            'The column "mode" cannot hold both a signal and the mode in force. Rename the signal '
            "under [plant]."
        )
    names = [*signals, _MODE] if modes else signals
    given = {name.strip(): title.strip() for name, title in renamed.items()}
    for name, title in given.items():
        if name not in (*names, _TIME):
            raise InputError(
                f'A column is given for "{name}", which this observer does not read. '
                f"{suggestion(name, [*names, _TIME])}"
            )
        if name in names and not title:
            raise InputError(f'The title given for "{name}" is empty. Give a column title.')
    time = None if _TIME in names else given.get(_TIME)
    return WantedColumns(
        len(plant.inputs), modes, {name: given.get(name, name) for name in names}, time, ages
    )


def locate_columns(heading: Heading, wanted: WantedColumns, notes: list[str]) -> ColumnLayout:
    """Return the columns, each of which must stand exactly once and serve one purpose."""
    titles, sought = heading.titles, dict(wanted.titles)
    if wanted.time:
        sought[_TIME] = wanted.time
    places = find_columns(titles, list(sought.values()))
    spare = [title for i, title in enumerate(titles) if title and [i] not in places]
    absent = (title for title, found in zip(sought.values(), places, strict=True) if not found)
    missing = " or ".join(f'"{title}"' for title in absent)
    owners: dict[int, str] = {}
    for (name, title), found in zip(sought.items(), places, strict=True):
        if not found:
            way_out = _missing_column_advice(name, title, spare, wanted)
            raise InputError(f"no column is titled {missing}. {way_out} {_list_titles(titles)}")
        _require_unique(found, titles)
        if (owner := owners.setdefault(found[0], name)) != name:
            raise InputError(
                f'column "{titles[found[0]]}" would give both "{owner}" and "{name}". Give each '
                "its own with --column NAME=TITLE."
            )
    columns = list(owners)
    time = columns.pop() if wanted.time else None
    if wanted.time is None:
        time = _find_time_column(titles, columns, notes)
    return ColumnLayout(heading.separator, titles, columns, time, wanted.inputs, wanted.modes)


def _require_unique(places: Sequence[int], titles: Sequence[str]) -> None:
    if len(places) > 1:
        first, second = (titles[place] for place in places[:2])
        alike = f'both titled "{first}"' if first == second else f'titled "{first}" and "{second}"'
        raise InputError(
            f"columns {places[0] + 1} and {places[1] + 1} are {alike}. "
            "Rename the one that is not meant."
        )


def _find_time_column(titles: Sequence[str], taken: Sequence[int], notes: list[str]) -> int | None:
    found = [i for i, title in enumerate(titles) if i not in taken and is_time_title(title)]
    if not found:
        return None
    _require_unique([i for i in found if titles[i] == titles[found[0]]], titles)
    if len(found) > 1:
        notes.append(
            f'The time was taken from "{titles[found[0]]}", and not from "{titles[found[1]]}". '
            "Choose another with --column time=TITLE."
        )
    return found[0]


def _list_titles(titles: Sequence[str]) -> str:
    held = [quote_cell(title) for title in titles if title]
    more = f" and {len(held) - _MAX_TITLES_LISTED} more" if len(held) > _MAX_TITLES_LISTED else ""
    return f"The row has {', '.join(held[:_MAX_TITLES_LISTED])}{more}."


def _missing_column_advice(
    name: str, title: str, spare: Sequence[str], wanted: WantedColumns
) -> str:
    if name == _MODE and wanted.modes:
        return (
            "This observer must be told the mode in force from each sample to the next, from 1. "
            "Add that column, or name it with --column mode=TITLE."
        )
    with_unit = [each for each in spare if re.match(rf"(?i){re.escape(title)}\s*[(\[/]", each)]
    if with_unit:
        return f'If "{with_unit[0]}" is in the spec\'s unit, add --column "{name}={with_unit[0]}".'
    if name in wanted.ages:
        return (
            f'The delay of the sensor "{wanted.ages[name]}" varies, so each of its samples needs '
            "its age: the seconds from being taken to its row. Add that column, or name it with "
            f'--column "{name}=TITLE". If the ages are not known, give the sensor one fixed delay.'
        )
    hint = f"{suggestion(title, spare)} " if get_close_matches(title, spare) else ""
    needed = ", ".join(f'"{each}"' for each in wanted.titles.values())
    return f"{hint}A row of titles must hold {needed}. Map other titles with --column NAME=TITLE."
