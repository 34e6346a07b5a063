"""The method "auto": choose among the methods with a worst-case certificate, and say why.

The methods come in pairs, one without and one with the disturbance decoupled. The first pair whose
plain method has a design is taken. Decoupling passes on more noise, so it is chosen only if
simulation shows that it gains more in its best scenario than it loses in its worst.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from swobs.designer.arrays import Matrix
from swobs.designer.comparison.episodes import MODELLED, comparison_task, disturbance_cases
from swobs.designer.comparison.estimators import Estimator, designed_observer, least_error_observer
from swobs.designer.comparison.scores import RmsErrors, error_ratio, measure_errors
from swobs.designer.design import Design
from swobs.designer.errors import DesignError, InputError, SwobsError
from swobs.designer.methods.dropout.feasibility import decoupled_sets, require_detectable
from swobs.designer.methods.dropout.synthesis import design_dropout
from swobs.designer.methods.renewal import SCOPE as RENEWAL_SCOPE
from swobs.designer.methods.renewal.synthesis import design_renewal
from swobs.designer.methods.task import LossTask, loss_task, with_changes
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec

_TRACKING = ("do", "hybrid")
_FALLBACK = ("luenberger", "uio")
_TRIAL = "in a quick trial, with uncertified gains that decouple every loss set that allows it"
_STEPS = 5000
_SEED = 0
_MARGIN = 1.05
"""How far decoupling's largest gain must exceed its largest loss, as factors on the error."""
_MAX_LOSS = 1.15
"""The most that it may lose under the disturbance that the spec describes."""

_Pair = tuple[str, str]
"""A method, and the same with d decoupled."""


@dataclass(frozen=True)
class Candidates:
    """By method: its design, or the error that says why it has none."""

    designs: Mapping[str, Design] = field(default_factory=dict)
    refusals: Mapping[str, SwobsError] = field(default_factory=dict)


@dataclass(frozen=True)
class MethodChoice:
    """A design, and the reason for its method in plain sentences."""

    design: Design
    reason: str


def design_automatically(spec: Spec, progress: Progress) -> Design:
    """Return the design that `choose_method` picks, with the reason as its first note."""
    choice = choose_method(spec, Candidates(), progress)
    return choice.design.model_copy(update={"notes": [choice.reason, *choice.design.notes]})


def choose_method(spec: Spec, known: Candidates, progress: Progress) -> MethodChoice:
    """Return the choice, designing only what it needs beyond `known`.

    With nothing to choose, raise a fault in the spec if there is one, else the refusal of the least
    demanding method: what stops that stops them all, so its way out is the first to take.
    """
    refusal: SwobsError
    for pair in _method_pairs(spec):
        known = design_candidates(known, spec, pair[:1], progress)
        if pair[0] in known.designs:
            design, why = _choose_from_pair(pair, spec, known, progress)
            reason = f'"auto" chooses "{design.method}": {why}.'
            if pair == _FALLBACK and "do" in known.refusals and design.plant.disturbances:
                cause = refusal_cause(known.refusals["do"])
                reason += f' It does not estimate d, as "do" was refused. {cause}'
            return MethodChoice(design, reason)
        refusal = known.refusals[pair[0]]
        if isinstance(refusal, InputError):
            break
    raise refusal


def design_candidates(
    known: Candidates, spec: Spec, methods: Iterable[str], progress: Progress
) -> Candidates:
    """Return the candidates with these methods added, for a spec whose method is "auto".

    None is designed twice.
    """
    designs, refusals = dict(known.designs), dict(known.refusals)
    for method in methods:
        if method not in designs and method not in refusals:
            try:
                designs[method] = _design_method(spec, method, progress)
            except (DesignError, InputError) as refusal:
                refusals[method] = refusal
    return Candidates(designs, refusals)


def minimax_choice(pair: _Pair, errors: Mapping[str, Mapping[str, RmsErrors]]) -> tuple[str, str]:
    """Return the better of a plain and a decoupling method, and the figures that decide it.

    That is the one whose worst scenario, relative to the other, is less bad. The last scenario
    is the one that the spec describes.
    """
    plain, decoupling = pair
    ratios = {
        name: error_ratio(error.state_error, errors[plain][name].state_error)
        for name, error in errors[decoupling].items()
    }
    *_, own = ratios
    loss, gain = max(ratios.values()), error_ratio(1.0, min(ratios.values()))
    figures = ", ".join(f"{name} {value:.2f}" for name, value in ratios.items())
    if ratios[own] > _MAX_LOSS:
        method = plain
        why = f"loses more than {_MAX_LOSS} times on the spec's own disturbance ({own})"
    elif gain > _MARGIN * max(loss, 1.0):
        method, why = decoupling, f"gains up to {gain:.2f} times, more than it loses anywhere"
    else:
        method, why = plain, "gains too little to outweigh what it can lose"
    return method, (
        f'decoupling d {why}. The state error with it, over that of "{plain}", is by disturbance: '
        f"{figures}"
    )


def refusal_cause(refusal: SwobsError) -> str:
    """Return the first sentence of a refusal: its cause, without the way out."""
    message = " ".join(str(refusal).split())
    sentence = re.match(r'(?:"[^"]*"|.)*?(?=\.?$|\. [A-Z])', message)
    return f"{sentence[0] if sentence else message}."


def _method_pairs(spec: Spec) -> list[_Pair]:
    if spec.observer.disturbance_model:
        return [_TRACKING]
    return [_TRACKING, _FALLBACK] if any(spec.plant.Bd or ()) else [_FALLBACK]


def _design_method(spec: Spec, method: str, progress: Progress) -> Design:
    def labelled(activity: str, done: int, total: int | None) -> None:
        progress(f"{method}: {activity}", done, total)

    if method == "renewal":
        if ignored := RENEWAL_SCOPE.ignored_keys(spec):
            raise InputError(f'The method "renewal" takes no {next(iter(ignored.values()))}.')
        if spec.loss.max_burst == "max":  # it certifies no burst, so there is none to seek
            spec = with_changes(spec, loss={"max_burst": 1})
        return design_renewal(with_changes(spec, observer={"method": method}), labelled)
    if method == "hybrid":
        _decoupling_task(spec, method)
    design = design_dropout(spec, method, labelled)
    if method == "hybrid" and not design.decoupled:
        raise DesignError('No gains that decouple could be certified, so it would repeat "do".')
    return design


def _decoupling_task(spec: Spec, method: str, basis: Matrix | None = None) -> LossTask:
    """Return the task of "uio" or "hybrid", or raise DesignError if it has nothing to decouple."""
    if spec.loss.max_burst == "max":  # what can be decoupled does not depend on it
        spec = with_changes(spec, loss={"max_burst": 0})
    task = loss_task(spec, method, basis)
    require_detectable(task.in_own_coordinates)
    if not decoupled_sets(task).any():
        raise DesignError('No loss set can be decoupled, so it would repeat "do".')
    return task


def _choose_from_pair(
    pair: _Pair, spec: Spec, known: Candidates, progress: Progress
) -> tuple[Design, str]:
    """Return the design to take of a pair whose first is designed, and why."""
    plain, decoupling = pair
    first = known.designs[plain]
    if not first.plant.disturbances:
        return first, "the plant has no Bd"
    task = comparison_task([first])
    if why_not := _screen_decoupling(pair, task, progress):
        return first, why_not
    known = design_candidates(known, spec, [decoupling], progress)
    if decoupling in known.refusals:
        return first, _not_applicable(decoupling, known.refusals[decoupling])
    second = known.designs[decoupling]
    own, other = first.spec.loss.max_burst, second.spec.loss.max_burst
    if isinstance(own, int) and isinstance(other, int) and own > other:  # both resolved "max"
        return first, f'it is certified for bursts of {own}, and "{decoupling}" only of {other}'
    estimators = {method: designed_observer(known.designs[method]) for method in pair}
    method, why = _simulate_pair(pair, comparison_task([first, second]), estimators, progress)
    return known.designs[method], why


def _screen_decoupling(pair: _Pair, task: LossTask, progress: Progress) -> str | None:
    """Return why decoupling is not worth designing, if a trial of uncertified gains says so.

    The trial saves time: where decoupling does not pay, it is also slow to certify.
    """
    plain, decoupling = pair
    try:
        trial = least_error_observer(_decoupling_task(task.spec, decoupling, task.basis))
    except DesignError as refusal:
        return _not_applicable(decoupling, refusal)
    if (rival := least_error_observer(loss_task(task.spec, plain, task.basis))) is None:
        return None
    if trial is None:
        return "with d decoupled, no gains were found that keep the error's variance finite"
    method, why = _simulate_pair(pair, task, {plain: rival, decoupling: trial}, progress)
    return f"{_TRIAL}, {why}" if method == plain else None


def _simulate_pair(
    pair: _Pair, task: LossTask, estimators: Mapping[str, Estimator], progress: Progress
) -> tuple[str, str]:
    scenarios = disturbance_cases(task)
    if scenarios[-1].name == MODELLED:
        scenarios = scenarios[-1:]
    return minimax_choice(
        pair, measure_errors(task, scenarios, estimators, _STEPS, _SEED, progress)
    )


def _not_applicable(method: str, refusal: SwobsError) -> str:
    return f'"{method}" does not apply. {refusal_cause(refusal).removesuffix(".")}'
