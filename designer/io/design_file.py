"""Save a design as versioned JSON, and read it back only if its certificate holds.

The file holds the fields of a Design. A change to them, or to the order of a certificate's factors,
raises VERSION and adds a migration. A migrated design is checked like any other.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.io.files import read_text, write_text
from swobs.designer.registry import METHOD_NAMES, method_for, method_named
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import suggestion, validate_as

_FORMAT = "swobs-design"
VERSION = 2

Fields = dict[str, Any]
"""A design file's JSON, less `format` and `version`, before any validation."""
MIGRATIONS: dict[int, Callable[[Fields], Fields]] = {
    1: lambda fields: fields | {"covers_rounding": False},  # it was proved in exact arithmetic
}
"""For each earlier version, the function that turns its fields into those of the next."""


def write_design(design: Design, path: Path) -> None:
    """Save a design. The same design gives the same bytes."""
    design.check()
    content = {"format": _FORMAT, "version": VERSION}
    content |= design.model_dump(mode="json", exclude_none=True)
    write_text(path, _format_json(content, "") + "\n")


def read_design(path: Path) -> Design:
    """Return a saved design, after proving its certificate again."""
    text = read_text(path)
    try:
        design = _parse_design(json.loads(text))
        design.check()
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Design it again.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except CheckError as error:
        raise CheckError(f"{path}: {error} Do not use it: design it again from its spec.") from None
    return design


def _parse_design(content: object) -> Design:
    if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
        raise InputError(
            'This is not a swobs design. Make one with "swobs design SPEC -o FILE". '
            "A file of matrices goes into a spec, under plant.file."
        )
    version = content.pop("version", None)
    fields = _migrate(content, version)
    design = validate_as(_design_class(fields), fields)
    method_for(design.spec)  # refuses a name that is no method's
    return design


def _migrate(fields: Fields, version: object) -> Fields:
    """Return the fields of a file of this version as the present version has them."""
    if type(version) is not int or version < 1:
        raise InputError(
            f"The design has no valid format version, but {json.dumps(version)[:60]}. "
            "Design it again from its spec."
        )
    if version > VERSION:
        raise InputError(
            f"The design has format version {version}, from a later swobs: this one reads up to "
            f"version {VERSION}. Upgrade swobs, or design it again from its spec."
        )
    for migration in [MIGRATIONS[earlier] for earlier in range(version, VERSION)]:
        try:
            fields = migration(fields)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise InputError(
                f"The design does not have the fields of format version {version}. "
                "Design it again from its spec."
            ) from None
    return fields


class _WithSpec(BaseModel):
    """As much of a design as tells its family."""

    spec: Spec


def _design_class(fields: Fields) -> type[Design]:
    method = fields.get("method")
    if not isinstance(method, str):
        raise InputError("The design names no method. Design it again from its spec.")
    if method == "auto":
        raise InputError('A design names the method that was chosen, not "auto". Design it again.')
    if method not in METHOD_NAMES:
        hint = suggestion(method, METHOD_NAMES)
        raise InputError(f'The method "{method}" is not known. {hint}')
    return method_named(method, validate_as(_WithSpec, fields).spec).design


def _format_json(value: Any, indent: str) -> str:
    """Return JSON with one row of a matrix to a line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {_format_json(item, inner)}" for key, item in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        lines = [_format_json(item, inner) for item in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
