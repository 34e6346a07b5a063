"""Error messages for a spec or a saved design, which name the key, its line and the way out.

pydantic's findings are reworded here. A spec remembers its `Origin`, so that an error which is
raised long after reading still gets the file and the line of the key that it names.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Protocol, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from swobs.designer.errors import InputError
from swobs.designer.spec.toml import key_lines

_MAX_FINDINGS = 5

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(frozen=True)
class Origin:
    """The files that a spec was read from.

    All origins compare equal, so that two specs are equal if their keys are.
    """

    path: Path | None = field(default=None, compare=False)
    text: str = field(default="", compare=False)
    files: tuple[Path, ...] = field(default=(), compare=False)
    """All that were read for the spec, as absolute paths."""
    model: Path | None = field(default=None, compare=False)
    model_keys: tuple[str, ...] = field(default=(), compare=False)
    """The keys of [plant] that the model file filled in."""


class _HasOrigin(Protocol):
    _origin: Origin


def validate_as(model: type[_Model], data: object) -> _Model:
    """Return `data` as a `model`, or raise an InputError that lists what is wrong with it."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        findings = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        lines = list(dict.fromkeys(_explain(model, finding) for finding in findings))
        if len(lines) > _MAX_FINDINGS:
            lines[_MAX_FINDINGS:] = [f"... and {len(lines) - _MAX_FINDINGS} more."]
        raise InputError("\n".join(lines)) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or all of them if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f'Did you mean "{folded[near[0]]}"?'
    return f"The choices are: {', '.join(folded.values())}."


@contextmanager
def locate_errors(source: Origin | _HasOrigin) -> Iterator[None]:
    """Start each line of an InputError with the spec's file, and the line of the key it names."""
    try:
        yield
    except InputError as error:
        origin = source if isinstance(source, Origin) else spec_origin(source)
        lines = key_lines(origin.text)
        findings = [_with_location(finding, origin, lines) for finding in str(error).split("\n")]
        raise InputError("\n".join(findings)) from None


def spec_origin(spec: _HasOrigin) -> Origin:
    """Return what is known of the files behind a spec."""
    return spec._origin


def set_origin(spec: _HasOrigin, origin: Origin) -> None:
    """Keep with a spec what is known of its files."""
    spec._origin = origin


def _explain(model: type[BaseModel], finding: Mapping[str, Any]) -> str:
    path, kind, value = finding["loc"], finding["type"], finding["input"]
    key = _key_name(path)
    if kind == "extra_forbidden":
        return f"{key} is not a known key. {_unknown_key_hint(model, path)}"
    if kind == "missing":
        return f"{key} is missing, and has no default. Add it."
    if kind == "finite_number":
        return f"{key} is {value}. Every number must be finite."
    if kind == "literal_error" and isinstance(value, str):
        choices = finding["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f'{key} cannot be "{value}". {suggestion(value, choices)}'
    if kind in ("too_short", "string_too_short") and not value:
        return f"{key} must not be empty."
    if kind == "model_type":
        return f"{key or 'The content'} must be a table of keys."
    if kind == "value_error":
        return f"{key} {finding['ctx']['error']}."
    demand = finding["msg"].replace("Input should", "must").replace("String should", "must")
    return f"{key} {demand}, but is {repr(value)[:60]}."


def _key_name(path: Sequence[str | int]) -> str:
    """Return for example `plant.A (row 2, column 1)` or `next of mode 2 (entry 1)`."""
    match path:
        case ("mode" | "sensor" as table, int(index), str(name), *rest):
            return _key_name([f"{name} of {table} {index + 1}", *rest])
    key = ".".join(part for part in path if isinstance(part, str))
    places = [part + 1 for part in path if isinstance(part, int)]
    if len(places) == 2:
        return f"{key} (row {places[0]}, column {places[1]})"
    return f"{key} (entry {places[-1]})" if places else key


def _unknown_key_hint(model: type[BaseModel], path: Sequence[str | int]) -> str:
    *tables, unknown = (part for part in path if isinstance(part, str))
    sections = _tables(model)
    for name, section in sections.items():
        if unknown in section.model_fields and name not in tables:
            return f"It belongs under [{name}]."
    for table in tables:
        model = _tables(model)[table]
    return suggestion(unknown, model.model_fields)


def _tables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    found = {name: _model_in(field.annotation) for name, field in model.model_fields.items()}
    return {name: section for name, section in found.items() if section}


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _with_location(finding: str, origin: Origin, lines: dict[str, int]) -> str:
    filled = [f"plant.{key}" for key in origin.model_keys]
    key = _key_named_in(finding, [*lines, *filled])
    if key in filled:
        finding, key = f"{finding} {key} was read from {origin.model}.", "plant.file"
    if origin.path is None or finding.startswith("..."):
        return finding
    line = f", line {lines[key]}" if key in lines else ""
    return f"{origin.path}{line}: {finding}"


def _key_named_in(finding: str, keys: list[str]) -> str | None:
    """Return the first key that a message names or, if it is about an absent one, its table."""
    mentions = []
    for key in keys:
        # A bare word such as "name" is a key only at the start of a message.
        before = r"(?<![\w./])" if re.search(r"[.\[ ]", key) else "^"
        if mention := re.search(rf"{before}{re.escape(key)}(?!\w)", finding):
            mentions.append((mention.start(), -len(key), key))
    return min(mentions)[2] if mentions else None
