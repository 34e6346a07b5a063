"""From a spec to a descriptor observer, rounded for the target and certified.

The search finds gains that converge without phi, then the largest Lipschitz constant that any
gains tolerate, and then the gains to deploy for the spec's constant. Each result is proved.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from swobs.designer.analysis.certificates import round_up_decay
from swobs.designer.arrays import Array, round_for_target, round_to_type
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.certify import RoundingError, first_certified, naming_the_type_needed
from swobs.designer.methods.descriptor.decoupling import (
    Coefficients,
    DecoupledGains,
    pair_decouplings,
)
from swobs.designer.methods.descriptor.design import DescriptorDesign, proves_decay
from swobs.designer.methods.descriptor.feasibility import redundancy_notes, required_decouplings
from swobs.designer.methods.descriptor.lmi import (
    LmiData,
    LmiSolution,
    largest_lipschitz,
    least_noise_gains,
    lmi_data,
    max_margin_gains,
    with_common_lyapunov,
)
from swobs.designer.methods.descriptor.problem import DescriptorProblem, descriptor_problem
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_BACK_OFFS = (1e-6, 2e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9)
"""Shares by which to stay below the supremum of the Lipschitz constant, until a proof holds."""
_BISECTIONS = 8
_MIN_GAP = 1e-7
_SPEEDS = (0.75, 0.3, 0.05, 5e-3, 5e-4, 5e-5, 5e-6)
"""Shares of the best 1 - decay to try. The fastest gains are the noisiest, and rounding may spoil
their proof."""


@dataclass(frozen=True, eq=False)
class _CertifiedGains:
    """Gains, with the Lipschitz constant and the decay that are proved for them."""

    gains: DecoupledGains
    coefficients: Coefficients
    lipschitz: float
    decay: float
    solution: LmiSolution


_Start = tuple[LmiData, _CertifiedGains]
"""LMIs, and gains from which to start solving them."""


def design_descriptor(spec: Spec, progress: Progress) -> DescriptorDesign:
    """Return certified gains for the spec's Lipschitz constant, and the largest one with gains."""
    return naming_the_type_needed(spec, partial(_design, progress))


def _design(progress: Progress, spec: Spec) -> DescriptorDesign:
    problem = descriptor_problem(spec)
    progress("Checking the assumptions", 0, None)
    decouplings = required_decouplings(problem)
    lmi = lmi_data(problem, decouplings, nonlinear=False)
    linear = _convergent_gains(lmi, 0.0)
    if linear is None:
        raise _not_found_error(problem, _explain_linear_failure(problem))
    starts, limit, notes = [(lmi, linear)], None, redundancy_notes(problem)
    if problem.terms:
        progress("Finding the largest Lipschitz constant", 0, None)
        nonlinear = lmi_data(problem, decouplings, nonlinear=True)
        limit, starts = _nonlinear_starts(nonlinear, (lmi, linear))
        notes += _nonlinear_notes(nonlinear, linear)
    progress("Tuning the gains", 0, None)
    found = _gains_to_deploy(problem, starts)
    exact = found.coefficients | problem.signal_coefficients
    held: dict[str, Any] = {
        name: round_for_target(name, values, spec.type) for name, values in exact.items()
    }
    return DescriptorDesign(
        method="descriptor",
        spec=spec,
        notes=notes,
        **held,
        gains=found.gains,
        decay=found.decay,
        lipschitz_max=limit.lipschitz if limit and limit.lipschitz < math.inf else None,
        limit_gains=limit.gains if limit else None,
    )


def _nonlinear_starts(lmi: LmiData, linear: _Start) -> tuple[_CertifiedGains, list[_Start]]:
    """Return the most tolerant gains, and where to seek those for the spec's constant."""
    problem, factors = lmi.problem, linear[1].solution.factors
    cancelling = _cancelling_starts(problem)
    limit = cancelling[0][1] if cancelling else _max_lipschitz_gains(lmi, factors)
    if limit is None:
        raise _not_found_error(
            problem, "no gains could be proved to tolerate any phi. Add a sensor."
        )
    if problem.lipschitz is None:
        if cancelling:
            return limit, cancelling
        raise InputError(
            "nonlinearity.lipschitz is missing. Give a bound on |phi(x) - phi(z)| / |x - z|. "
            f"For this plant it may be up to {limit.lipschitz:g}."
        )
    if problem.lipschitz == 0:
        return limit, [linear]
    if problem.lipschitz > limit.lipschitz:
        raise _not_found_error(
            problem,
            f"assumption A1 asks too much. nonlinearity.lipschitz is {problem.lipschitz:g}, and "
            f"the largest with a certificate is {limit.lipschitz:g}. Move the linear part of phi "
            "into A, or measure a state that phi drives.",
        )
    if not cancelling:
        start = _convergent_gains(lmi, problem.lipschitz, limit.solution.factors)
        return limit, [(lmi, start or limit)]
    start = _convergent_gains(lmi, problem.lipschitz)
    return limit, [*([(lmi, start)] if start else []), *cancelling]


def _cancelling_starts(problem: DescriptorProblem) -> list[_Start]:
    """Return convergent gains with T H = 0, which serve every phi, if there are any."""
    decouplings = [found for found in pair_decouplings(problem, cancels_phi=True) if found]
    if len(decouplings) < len(problem.pairs):
        return []
    lmi = lmi_data(problem, decouplings, nonlinear=False, cancels_phi=True)
    found = _convergent_gains(lmi, math.inf)
    return [(lmi, found)] if found else []


def _gains_to_deploy(problem: DescriptorProblem, starts: list[_Start]) -> _CertifiedGains:
    """Return rounded gains from the first start that gives any, or raise DesignError."""
    lipschitz, asked = problem.lipschitz or 0.0, problem.spec.observer.decay
    for lmi, start in starts:
        if found := _rounded_gains(lmi, lipschitz, start.solution.factors):
            return found
    lmi, start = starts[0]
    least = round_up_decay(_bisect_decay(lmi, lipschitz, start.solution.factors)[0], 2)
    if asked and asked < least:
        raise _not_found_error(
            problem, f"observer.decay is {asked}, and the least found is about {least}. Raise it."
        )
    keys = ["observer.decay"] * bool(asked) + ["nonlinearity.lipschitz"] * bool(lipschitz)
    easier = f" It may help to ask less of {' or '.join(keys)}." if keys else ""
    raise RoundingError(
        f"No certificate survived the rounding of the gains and of each step.{easier}"
    )


def _convergent_gains(
    lmi: LmiData, lipschitz: float, start: Array | None = None
) -> _CertifiedGains | None:
    """Return unrounded gains under which the error converges, however slowly."""
    if start is None:
        start = np.tile(np.eye(len(lmi.sector)), (len(lmi.problem.modes), 1, 1))
    solution = max_margin_gains(lmi, lipschitz, 1.0, start)
    return _certify(lmi, lipschitz, solution, 1.0, rounds=False)


def _max_lipschitz_gains(lmi: LmiData, linear: Array) -> _CertifiedGains | None:
    """Return the gains for nearly the largest Lipschitz constant, from factors that ignore phi."""
    supremum, factors = largest_lipschitz(lmi, linear)
    constants = (float(f"{supremum * (1 - back_off):.7g}") for back_off in _BACK_OFFS)
    return first_certified(constants, lambda lipschitz: _convergent_gains(lmi, lipschitz, factors))


def _bisect_decay(lmi: LmiData, lipschitz: float, start: Array) -> tuple[float, Array]:
    """Return nearly the least decay that has gains, and factors part of the way to it."""
    reached, failed, near = math.log(_MIN_GAP), 0.0, start
    for _ in range(_BISECTIONS):
        gap = (reached + failed) / 2
        if solution := max_margin_gains(lmi, lipschitz, 1 - math.exp(gap), start):
            reached, near, start = gap, start, solution.factors
        else:
            failed = gap
    return 1 - math.exp(reached), near


def _rounded_gains(lmi: LmiData, lipschitz: float, start: Array) -> _CertifiedGains | None:
    """Return rounded gains for the spec's decay or, if it asks for none, for a fast one."""
    if asked := lmi.problem.spec.observer.decay:
        decays, starts = [asked], [start]
    else:
        least, near = _bisect_decay(lmi, lipschitz, start)
        decays = [round_up_decay(1 - speed * (1 - least), 2) for speed in _SPEEDS]
        starts = [near, start]  # factors on the way to the least decay may be ill-conditioned

    def candidates() -> Iterator[tuple[LmiSolution | None, float]]:
        for decay, factors in product(decays, starts):
            if widest := max_margin_gains(lmi, lipschitz, decay, factors):
                yield least_noise_gains(lmi, lipschitz, decay, widest), decay
                yield widest, decay

    return first_certified(candidates(), lambda each: _certify(lmi, lipschitz, *each, rounds=True))


def _certify(
    lmi: LmiData, lipschitz: float, solution: LmiSolution | None, decay: float, *, rounds: bool
) -> _CertifiedGains | None:
    """Return the solution's gains, rounded for the target if `rounds`, if their proof holds."""
    if solution is None:
        return None
    gains, step = lmi.unscaled(solution)
    if rounds:
        step = {name: round_to_type(values, lmi.problem.spec.type) for name, values in step.items()}
    if not proves_decay(lmi.problem, step, gains.factors, lipschitz, decay, rounds=rounds):
        return None
    return _CertifiedGains(gains, step, lipschitz, decay, solution)


def _nonlinear_notes(lmi: LmiData, linear: _CertifiedGains) -> list[str]:
    problem, notes = lmi.problem, []
    if problem.phi is None:
        notes.append("The spec has no nonlinearity.phi, so simulations use sines in its place.")
    if len(problem.modes) > 1 and problem.lipschitz:
        shared, factors = with_common_lyapunov(lmi), linear.solution.factors[:1]
        reached = largest_lipschitz(shared, factors)[0]
        if 1e-3 * problem.lipschitz < reached < 0.999 * problem.lipschitz:
            notes.append(
                "One Lyapunov matrix for all modes would fail: it stops at a Lipschitz constant "
                f"of about {reached:.3g}. This certificate has one for each."
            )
    return notes


def _explain_linear_failure(problem: DescriptorProblem) -> str:
    start = "assumptions A2 and A3 hold, but they do not suffice, and even without phi no gains"
    if len(problem.modes) > 1:
        return f"{start} suit all the switching. Forbid switches with `next`, or add a sensor."
    return f"{start} could be certified. A pole may be barely observable: add a sensor."


def _not_found_error(problem: DescriptorProblem, reason: str) -> DesignError:
    return DesignError(" ".join([f"No observer was found: {reason}", *redundancy_notes(problem)]))
