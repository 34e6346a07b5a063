"""Turn pydantic's findings into messages that name the key and the way out."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from swobs.designer.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
_MOST_FINDINGS = 5


def validated(model: type[Model], data: object) -> Model:
    """Return `data` as a `model`, or raise an InputError that lists what is wrong with it."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        findings = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        lines = list(dict.fromkeys(_explain(model, finding) for finding in findings))
        if len(lines) > _MOST_FINDINGS:
            lines[_MOST_FINDINGS:] = [f"... and {len(lines) - _MOST_FINDINGS} more."]
        raise InputError("\n".join(lines)) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or all of them if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), folded, n=1)
    if near:
        return f'Did you mean "{folded[near[0]]}"?'
    return f"The choices are: {', '.join(folded.values())}."


def _explain(model: type[BaseModel], finding: Mapping[str, Any]) -> str:
    path, kind, value = finding["loc"], finding["type"], finding["input"]
    key = _place(path)
    if kind == "extra_forbidden":
        return f"{key} is not a known key. {_other_key(model, path)}"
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


def _place(path: Sequence[str | int]) -> str:
    """Return for example `plant.A (row 2, column 1)` or `next of mode 2 (entry 1)`."""
    match path:
        case ("mode", int(index), str(name), *rest):
            return _place([f"{name} of mode {index + 1}", *rest])
    key = ".".join(part for part in path if isinstance(part, str))
    places = [part + 1 for part in path if isinstance(part, int)]
    if len(places) == 2:
        return f"{key} (row {places[0]}, column {places[1]})"
    return f"{key} (entry {places[-1]})" if places else key


def _other_key(model: type[BaseModel], path: Sequence[str | int]) -> str:
    *tables, unknown = (part for part in path if isinstance(part, str))
    sections = _sections(model)
    for name, section in sections.items():
        if unknown in section.model_fields and name not in tables:
            return f"It belongs under [{name}]."
    for table in tables:
        model = _sections(model)[table]
    return suggestion(unknown, model.model_fields)


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    found = {name: _model_in(field.annotation) for name, field in model.model_fields.items()}
    return {name: section for name, section in found.items() if section}


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
