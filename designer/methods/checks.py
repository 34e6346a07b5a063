"""The checks that several families make of their designs. Each raises CheckError."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from swobs.designer.arrays import Array, Matrix, NumberType
from swobs.designer.design import Design
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.record import SpecScope


@contextmanager
def against_own_spec(design: Design, scope: SpecScope) -> Iterator[None]:
    """Enclose a family's whole check, which first requires that the spec is in its scope.

    The spec must ask for this method, and hold no key that the method ignores: a proof that leaves
    out plant.E or [[mode]] is about another plant. A spec that cannot be used proves nothing.
    """
    spec, asked = design.spec, design.spec.observer.method
    # If "auto" would choose another family, it is for a key that this one ignores.
    suits_auto = scope.is_default or scope.selecting_key(spec) is not None
    is_asked_for = suits_auto if asked == "auto" else asked == design.method
    if not is_asked_for or design.method not in scope.names:
        raise CheckError(f'The method "{design.method}" is not the one that the spec asks for.')
    try:
        if place := next(iter(scope.ignored_keys(spec).values()), None):
            raise InputError(f'{place} means nothing to the method "{design.method}".')
        yield
    except InputError as error:
        raise CheckError(f"The design's spec cannot be used. {error}") from None


def require_decay(claimed: float, asked: float | None, name: str = "decay") -> None:
    """Require a claim that the error dies out, and as fast as the spec asks, if it does."""
    if not 0 <= claimed < 1 or claimed > (asked or 1):
        needed = f"at most {asked}" if asked else "less than 1"
        raise CheckError(f"The design claims the {name} {claimed}, and needs {needed}.")


def require_proved(name: str, bound: float, claimed: float) -> None:
    """Require that the bound which a certificate proves is within what the design claims."""
    if not bound <= claimed:
        raise CheckError(
            f"The certificate does not hold: it proves the {name} {bound:.10g}, not {claimed}."
        )


def decoupling_allowance(K: Array, C: Matrix, Bd: Matrix, number_type: NumberType) -> Array:
    """Return per entry how far K C Bd may be from Bd through the rounding of K alone."""
    tolerance = max(4 * float(np.finfo(number_type).eps), 1e-9)
    return np.asarray(tolerance * (np.abs(K) @ np.abs(C) @ np.abs(Bd) + np.abs(Bd)))
