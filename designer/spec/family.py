"""The former names of `registry.method_for` and `registry.require_applicable_keys`."""

from swobs.designer.registry import method_for, require_applicable_keys
from swobs.designer.spec.schema import Spec

require_meaningful_keys = require_applicable_keys


def family_of(spec: Spec) -> str:
    """Return the family of the spec's method or, for "auto", the one that its keys call for."""
    name = method_for(spec).scope.names[0]
    return "dropout" if name in ("luenberger", "renewal") else name
