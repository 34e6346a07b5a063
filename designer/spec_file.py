"""Read a spec from TOML."""

import tomllib
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.files import read_text
from swobs.designer.plant import sampled_plant
from swobs.designer.spec import Spec
from swobs.designer.validation import validated


def read_spec(path: Path) -> Spec:
    """Return the spec in a TOML file."""
    text = read_text(path)
    try:
        spec = validated(Spec, tomllib.loads(text))
        sampled_plant(spec)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return spec
