"""From a spec to a certified design, and both to and from files."""

from pathlib import Path

from swobs._api.arguments import AnyPath, check_output
from swobs.designer import registry
from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.io import design_file, spec_file
from swobs.designer.io.files import read_text
from swobs.designer.io.fingerprint import fingerprint_of
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import locate_errors, spec_origin


def read_spec(path: AnyPath) -> Spec:
    """Return the spec in a TOML file, or raise InputError."""
    if _holds_design(Path(path)):
        raise InputError(f"{path} is taken for a saved design, but a spec (.toml) is needed here.")
    return spec_file.read_spec(Path(path))


def design_observer(spec: Spec, *, progress: Progress = silent) -> Design:
    """Return gains for a spec, with a checked certificate, or raise DesignError."""
    require_spec(spec)
    with locate_errors(spec):
        return registry.design_observer(spec, progress)


def write_design(design: Design, path: AnyPath) -> None:
    """Save a design as versioned JSON, but never over a file that its spec was read from."""
    require_design(design)
    if Path(path).suffix.lower() == ".toml":
        raise InputError(f"{path} is the name of a spec. Save a design under a name in .json.")
    check_output(path, *spec_origin(design.spec).files)
    design_file.write_design(design, Path(path))


def read_design(path: AnyPath) -> Design:
    """Return a saved design. Its certificate is rechecked, and CheckError raised if it fails."""
    if Path(path).suffix.lower() == ".toml":
        raise InputError(
            f"{path} is taken for a spec, which holds no certificate. "
            "Save its design with `swobs design SPEC -o FILE.json`, and give that file."
        )
    return design_file.read_design(Path(path))


def load_design(path: AnyPath, *, progress: Progress = silent) -> Design:
    """Return the design for either kind of file: read a saved one, or design for a spec."""
    source = read_spec_or_design(path)
    return source if isinstance(source, Design) else design_observer(source, progress=progress)


def design_fingerprint(design: Design) -> str:
    """Return the 16 hexadecimal digits that stand for this design in its C, on any machine."""
    require_design(design)
    return fingerprint_of(design)


def read_spec_or_design(path: AnyPath) -> Spec | Design:
    """Return what a file holds, of either kind."""
    return read_design(path) if _holds_design(Path(path)) else read_spec(path)


def require_design(design: object) -> None:
    """Raise InputError unless given a Design, and say how to get one."""
    if not isinstance(design, Design):
        raise InputError(
            f"design must be a Design, but is a {type(design).__name__}. "
            "Get one from design_observer(spec) or load_design(path)."
        )


def require_spec(spec: object) -> None:
    """Raise InputError unless given a Spec, and say how to get one."""
    if not isinstance(spec, Spec):
        raise InputError(
            f"spec must be a Spec, but is a {type(spec).__name__}. "
            "Get one from read_spec(path) or make_spec(name, ...)."
        )


def _holds_design(path: Path) -> bool:
    """Return whether a file is a saved design or a spec, by its suffix or its first character."""
    suffix = path.suffix.lower()
    if suffix in (".mat", ".npz"):
        raise InputError(
            f"{path} is taken for a model, which is only part of a spec. "
            "Write a spec with `swobs init`, and name this file under plant.file."
        )
    if suffix in (".csv", ".tsv", ".xlsx", ".xls"):
        raise InputError(
            f"{path} is taken for a log, but a spec (.toml) or a saved design (.json) is needed "
            "here. A log goes after --data."
        )
    if suffix in (".json", ".toml") or not path.is_file():
        return suffix == ".json"
    return read_text(path).lstrip().startswith("{")  # no TOML starts so
