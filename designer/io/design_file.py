"""Save a design as versioned JSON, and read it back only if its certificate holds."""

import json
from pathlib import Path
from typing import Any

from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.io.files import read_text, write_text
from swobs.designer.registry import METHOD_BY_NAME, method_for
from swobs.designer.spec.validation import suggestion, validated

FORMAT = "swobs-design"
VERSION = 1


def write_design(design: Design, path: Path) -> None:
    """Save a design. The same design gives the same bytes."""
    design.check()
    content = {"format": FORMAT, "version": VERSION}
    content |= design.model_dump(mode="json", exclude_none=True)
    write_text(path, _laid_out(content, "") + "\n")


def read_design(path: Path) -> Design:
    """Return a saved design, after proving its certificate again."""
    text = read_text(path)
    try:
        design = _design_in(json.loads(text))
        design.check()
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Design it again.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except CheckError as error:
        raise CheckError(f"{path}: {error} Do not use it: design it again from its spec.") from None
    return design


def _design_in(content: object) -> Design:
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(
            'This is not a swobs design. Make one with "swobs design SPEC -o FILE". '
            "A file of matrices goes into a spec, under plant.file."
        )
    version = content.pop("version", None)
    if type(version) is not int or version != VERSION:
        raise InputError(
            f"The design has format version {json.dumps(version)}, and this swobs reads version "
            f"{VERSION}. Upgrade swobs, or design it again from its spec."
        )
    design = validated(_design_class(content.get("method")), content)
    method_for(design.spec)  # refuses a name that is no method's
    return design


def _design_class(method: object) -> type[Design]:
    if not isinstance(method, str):
        raise InputError("The design names no method. Design it again from its spec.")
    if method == "auto":
        raise InputError('A design names the method that was chosen, not "auto". Design it again.')
    if method not in METHOD_BY_NAME:
        hint = suggestion(method, METHOD_BY_NAME)
        raise InputError(f'The method "{method}" is not known. {hint}')
    return METHOD_BY_NAME[method].design


def _laid_out(value: Any, indent: str) -> str:
    """Return JSON with one row of a matrix to a line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list) and any(isinstance(item, list | dict) for item in value):
        lines = [_laid_out(item, inner) for item in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
