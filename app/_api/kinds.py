"""Refuse an argument of the wrong kind, and say how to get the right one."""

from swobs.designer.design import Design
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import Spec


def require_design(design: object) -> None:
    """Refuse all but a Design."""
    if not isinstance(design, Design):
        raise InputError(
            f"design must be a Design, but is a {type(design).__name__}. "
            "Get one from design_observer(spec) or load_design(path)."
        )


def require_spec(spec: object) -> None:
    """Refuse all but a Spec."""
    if not isinstance(spec, Spec):
        raise InputError(
            f"spec must be a Spec, but is a {type(spec).__name__}. "
            "Get one from read_spec(path) or make_spec(name, ...)."
        )
