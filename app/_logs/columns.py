"""Find a plant's signals among the columns of a log."""

from collections.abc import Sequence

from swobs.designer.errors import InputError
from swobs.designer.validation import suggestion

_OTHER_SEPARATORS = {";": "semicolons", "\t": "tabs"}


def find_columns(titles: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the index of each name's column. Space around a title does not count."""
    titles = [title.strip() for title in titles]
    names = [name.strip() for name in names]
    for name in names:
        places = [index for index, title in enumerate(titles) if title == name]
        if not places:
            raise InputError(f'no column is titled "{name}". {_way_out(name, titles, names)}')
        if len(places) > 1:
            raise InputError(
                f'columns {places[0] + 1} and {places[1] + 1} are both titled "{name}". '
                "Rename the one that is not meant."
            )
    return [titles.index(name) for name in names]


def find_mode_column(titles: Sequence[str], signals: Sequence[str]) -> int:
    """Return the index of the column "mode", which must not also be one of the `signals`."""
    if "mode" in (name.strip() for name in signals):
        raise InputError(
            'the column "mode" cannot hold both a signal and the mode in force. Rename the signal '
            "under [plant]."
        )
    if "mode" not in (title.strip() for title in titles):
        raise InputError(
            'no column is titled "mode", and this observer must be told it. Add that column: in '
            "each row the mode in force from that sample to the next, from 1."
        )
    return find_columns(titles, ["mode"])[0]


def _way_out(name: str, titles: Sequence[str], names: Sequence[str]) -> str:
    for separator, word in _OTHER_SEPARATORS.items():
        if any(separator in title and name in title for title in titles):
            return f"The cells are separated by {word}. Save the log with commas."
    spare = [title for title in titles if title and title not in names]
    hint = f"{suggestion(name, spare)} " if spare else ""
    needed = ", ".join(f'"{name}"' for name in names)
    return f"{hint}The first row must hold the spec's plant.inputs and plant.outputs: {needed}."
