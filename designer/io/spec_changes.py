"""The keys in which a spec differs from the one that a design was made from.

Values are compared as they were read, so comments, layout and the order of keys play no part.
Nothing is designed: a choice that the spec leaves to swobs matches the one that the design records.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from swobs.designer.design import Design, LossDesign
from swobs.designer.io.fingerprint import design_keys
from swobs.designer.io.trace_sensors import with_shorter_bursts
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import spec_origin

_LONGEST_VALUE = 60
_TABLES = ("noise", "loss", "observer")
"""Those that mean the same when empty as when left out."""


def changed_keys(design: Design, spec: Spec) -> dict[str, str]:
    """Return each key that differs, with a sentence that gives its two values."""
    empty: dict[str, Any] = {table: {} for table in _TABLES}
    origin, changes = spec_origin(spec), {}
    if not design.spec.sensor:
        spec = with_shorter_bursts(spec) or spec
    given, saved = (empty | design_keys(each) for each in (spec, design.spec))
    for key, place, new, old in _differences("", given, saved):
        if _is_same_choice(design, key, new, old):
            continue
        if key in ("type", "observer.method"):
            new, old = (_type_or_method(each, key) for each in (spec, design.spec))
        changes[key] = f"{key}{place} is {_show(new)} in the spec, but {_show(old)} in the design."
        if key.removeprefix("plant.") in origin.model_keys:
            changes[key] += f" It was read from {origin.model}."
        elif key.startswith(("loss.", "sensor")) and spec.loss.trace:
            changes[key] += " If the spec does not give it, it was fitted to loss.trace."
    return changes


def _differences(key: str, new: Any, old: Any) -> Iterator[tuple[str, str, Any, Any]]:
    """Yield each key whose values differ, with the first place at which they do, and both there."""
    if isinstance(new, dict) and isinstance(old, dict):
        is_listed = key.startswith(("mode ", "sensor "))
        for name in new | old:
            inner = f"{name} of {key}" if is_listed else f"{key}.{name}".lstrip(".")
            yield from _differences(inner, new.get(name), old.get(name))
    elif key == "mode" and new and old and len(new) == len(old):
        for number, pair in enumerate(zip(new, old, strict=True), 1):
            yield from _differences(f"mode {number}", *pair)
    elif key == "sensor" and new and old and len(new) == len(old):
        for one, other in zip(new, old, strict=True):
            yield from _differences(f'sensor "{other["name"]}"', one, other)
    elif key == "sensor" and (new or old):
        given, saved = (tables and [table["name"] for table in tables] for tables in (new, old))
        yield key, "", given, saved
    elif new != old and not (_is_repeated(new, old) or _is_repeated(old, new)):
        path: list[int] = []
        while isinstance(new, list) and isinstance(old, list) and len(new) == len(old) > 0:
            if len(new) == 1 and not path and not isinstance(new[0], list):
                new, old = new[0], old[0]
                break
            index = next(i for i in range(len(new)) if new[i] != old[i])
            path, new, old = [*path, index + 1], new[index], old[index]
        yield key, ("", " (entry {})", " (row {}, column {})")[len(path)].format(*path), new, old


def _is_repeated(one: Any, each: Any) -> bool:
    """Return whether these are one value for all entries, and the same value for each."""
    if not (isinstance(one, list) and isinstance(each, list) and len(one) == 1):
        return False
    return bool(each) and not isinstance(one[0], list) and each == one * len(each)


def _is_same_choice(design: Design, key: str, new: Any, old: Any) -> bool:
    """Return whether one spec leaves this key to swobs, and the other states what swobs chose.

    A design holds the value that was chosen, and only its notes tell that from one that was given.
    """
    was_automatic = any(note.startswith('"auto" chooses') for note in design.notes)
    if key == "observer.method":
        return was_automatic if new is None else old is None and new == design.method
    if key == "loss.max_burst" and new == "max" and isinstance(old, int):
        was_sought = any(re.match(rf"loss\.max_burst is {old}\b", note) for note in design.notes)
        has_no_bursts = isinstance(design, LossDesign) and design.losses.sustainable.all()
        return bool(was_sought or has_no_bursts or (was_automatic and design.method == "renewal"))
    return False


def _type_or_method(spec: Spec, key: str) -> str:
    return spec.type if key == "type" else spec.observer.method


def _show(value: Any) -> str:
    if value is None:
        return "left out"
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= _LONGEST_VALUE or isinstance(value, str):
        return text
    if isinstance(value, dict):
        return "given"
    if isinstance(value[0], list):
        return f"{len(value)} rows of {len(value[0])}"
    return f"a list of {len(value)}"
