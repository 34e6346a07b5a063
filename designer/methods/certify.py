"""Round, prove, retry: how a synthesis turns exact gains into gains that are certified.

A solver's gains are not the ones that run: those are rounded to the target's number type, and so is
every step. That can spoil a proof that held with little margin. So a family offers candidates, the
best first and the most conservative last, and the first that is proved is the design. The remedies
for rounding come in the order of their cost in the C: a better certificate for the same gains,
compensation of the slowest states, and other coordinates.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from swobs.designer.analysis.certificates import round_up_decay
from swobs.designer.analysis.coordinates import rounding_over_decay, whitening_basis
from swobs.designer.analysis.precision import TypicalError, stalling_states
from swobs.designer.analysis.rounding import Arithmetic
from swobs.designer.arrays import Matrix, NumberType
from swobs.designer.design import Design
from swobs.designer.errors import DesignError, InputError
from swobs.designer.spec.schema import Spec

_HOPELESS = 100
"""A `rounding_over_decay` above which no proof is sought in the spec's coordinates."""
_MAX_BIAS = 0.01
"""A `relative_bias` above which a design that is proved is still not accurate enough."""

_Candidate = TypeVar("_Candidate")
_Certified = TypeVar("_Certified")
_Design = TypeVar("_Design", bound=Design)


class RoundingError(DesignError):
    """Gains were found that are stable in exact arithmetic, but not proved so as the C runs."""


def first_certified(
    candidates: Iterable[_Candidate | None], certify: Callable[[_Candidate], _Certified | None]
) -> _Certified | None:
    """Return what `certify` makes of the first candidate that it proves, or None if it proves none.

    `certify` rounds a candidate, runs the family's own checker on the result, and returns None if
    the proof fails. A candidate of None, from a solver that found nothing, is skipped. Pass a
    generator, so that a candidate is only solved for once all before it have failed.
    """
    for candidate in candidates:
        if candidate is not None and (certified := certify(candidate)) is not None:
            return certified
    return None


def claimable_decay(bound: float, required: float | None = None) -> float | None:
    """Return the decay rate that a design may claim for a proved bound, or None if it is too slow.

    The claim is the bound rounded up, but no further than `required`. It is always below 1.
    """
    decay = min(round_up_decay(bound), required or 1.0)
    return decay if bound <= decay < 1 else None


def arithmetic_choices(
    error: TypicalError, number_type: NumberType, sizes: Mapping[str, float]
) -> Iterator[Arithmetic]:
    """Yield the arithmetic that compensates the states that stall, then ever more slow states."""
    chosen = set(stalling_states(error, Arithmetic(number_type).roundoff, sizes))
    yield Arithmetic(number_type, tuple(sorted(chosen)))
    for state in np.argsort(-error.memory, kind="stable").tolist():
        if error.memory[state] and state not in chosen:
            chosen.add(state)
            yield Arithmetic(number_type, tuple(sorted(chosen)))


def in_best_coordinates(spec: Spec, design: Callable[[Spec, Matrix | None], _Design]) -> _Design:
    """Return `design(spec, basis)` in the spec's coordinates, or if need be in whitened ones."""
    return naming_the_type_needed(spec, partial(_in_either_coordinates, design=design))


def naming_the_type_needed(spec: Spec, design: Callable[[Spec], _Design]) -> _Design:
    """Return `design(spec)`. If rounding defeats it, the refusal says whether float64 would do."""
    try:
        return design(spec)
    except RoundingError as failure:
        way_out = "Sample more slowly, or add a sensor for the slowest motion."
        if spec.type == "float32":
            try:
                design(spec.model_copy(update={"type": "float64"}))
                way_out = 'Only float64 will do: set type = "float64", which gave a design.'
            except (DesignError, InputError):
                way_out = f"Nor was one found in float64. {way_out}"
        raise DesignError(
            f"No observer was found that works in {spec.type}. {failure} {way_out}"
        ) from None


def outweighed_by_rounding() -> RoundingError:
    """Return the error for gains whose proof fails only for the rounding of each step."""
    return RoundingError(
        "The gains are stable in exact arithmetic, but the rounding of each step could outweigh "
        "their decay."
    )


def _in_either_coordinates(spec: Spec, design: Callable[[Spec, Matrix | None], _Design]) -> _Design:
    if (ratio := rounding_over_decay(spec)) > _HOPELESS:
        return design(spec, whitening_basis(spec))
    try:
        found = design(spec, None)
    except DesignError as failure:
        # Bad conditioning can also defeat the search, whatever the type.
        is_suspect = isinstance(failure, RoundingError) or ratio > 0
        if not is_suspect or (basis := whitening_basis(spec)) is None:
            raise
        try:
            return design(spec, basis)
        except InputError:  # these coordinates do not fit the type
            raise failure from None
    error = found.typical_error()
    if error and error.relative_bias(found.arithmetic) > _MAX_BIAS:
        with suppress(DesignError, InputError):
            if (basis := whitening_basis(spec)) is not None:
                return design(spec, basis)
    return found
