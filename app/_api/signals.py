"""Callers' arrays as signals of the plant, or the reason why they do not fit."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from swobs.designer.arrays import Array, Indices
from swobs.designer.errors import InputError


def sample_of(key: str, given: object, names: Sequence[str]) -> Array:
    """Return one value per name, from a number, a flat array, a row or a column."""
    if given is None and not names:
        return np.zeros(0)
    values = _reals(key, given, names)
    if values.size != len(names) or np.squeeze(values).ndim > 1:
        raise InputError(f"{key} has the shape {values.shape}, but needs {_needs('entry', names)}.")
    return values.reshape(len(names))


def series_of(key: str, given: object, names: Sequence[str]) -> Array:
    """Return a row per sample and a column per name. One signal may come as a flat array."""
    values = _reals(key, given, names)
    if values.ndim == 1 and len(names) == 1:
        return values[:, None]
    if values.ndim != 2 or values.shape[1] != len(names):
        hint = " It looks transposed." if values.ndim == 2 and len(values) == len(names) else ""
        raise InputError(
            f"{key} has the shape {values.shape}, but needs one row per sample and "
            f"{_needs('column', names)}.{hint}"
        )
    return values


def modes_of(given: object, count: int) -> Indices:
    """Return the mode of each sample, which counts from 1."""
    modes = series_of("mode", given, ["mode"])[:, 0]
    wrong = np.flatnonzero(~np.isin(modes, np.arange(1, count + 1)))
    if wrong.size:
        raise InputError(
            f"mode[{wrong[0]}] is {modes[wrong[0]]:g}, but the modes count from 1 to {count}."
        )
    return modes.astype(np.int64)


def _reals(key: str, given: Any, names: Sequence[str]) -> Array:
    """Return float64, with NaN for None and for masked entries. Titled data go by their titles."""
    if given is None:
        raise InputError(f"{key} is missing. It needs {_needs('value', names)}.")
    if hasattr(given, "columns") and names and set(names) <= set(given.columns):
        given = given[list(names)]
    try:
        values = np.ma.asarray(given)
    except ValueError:
        raise InputError(f"{key} has rows of different lengths. Put NaN for a loss.") from None
    if values.dtype.kind not in "biuf":
        for entry in values.compressed().tolist():
            if entry is not None and not isinstance(entry, Real):
                raise InputError(f"{key} must hold real numbers, but holds {repr(entry)[:60]}.")
    with np.errstate(all="ignore"):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _needs(what: str, names: Sequence[str]) -> str:
    return f"one {what} for each of: {', '.join(names)}" if names else f"no {what}"
