"""What a user would not expect of a new design, each with its cause and a way out.

These become the design's `warnings`, which every summary shows first.
"""

from collections.abc import Iterator

import numpy as np

from swobs.designer.analysis.bounds import Bounds
from swobs.designer.analysis.error_system import TypicalTraffic
from swobs.designer.analysis.typical import kalman_variances, steady_offsets
from swobs.designer.design import Design, LossDesign
from swobs.designer.guarantee import format_figure
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.multirate.design import MultirateDesign
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.methods.task import loss_task
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.noise import state_weights
from swobs.designer.model.uncovered import uncovered_share
from swobs.designer.wording import quote_names

_MAX_KALMAN_RATIO = 1.5
_OUTWEIGHED = 0.2
"""A weighted error below this share of the largest hardly counts in the tuning."""
_MAX_OVERSHOOT = 100
_MAX_SLOWNESS_FOUND = 500
_MAX_SLOWNESS_PROVED = 5000
"""Both are times to halve, over the typical one."""
_MAX_SHARE_UNCOVERED = 0.05
_DRIFT_SAMPLES = 10_000
_CHOICES = ("Assumed ", "loss.max_burst is ", "Under the typical losses, the error's variance")
"""The openings of the notes that say that swobs chose a key's value."""


def surprises(design: Design) -> list[str]:
    """Return the warnings on a design that has its bounds, the gravest first."""
    found = [*design.warnings, *_dropped_disturbance(design), *design.precision_warnings()]
    if bounds := design.bounds:
        found += [*_inaccuracy(design, bounds), *_slow_start(design, bounds)]
    if isinstance(design, LossDesign):
        found += _loss_surprises(design)
    return [*found, *(note for note in design.notes if note.startswith(_CHOICES))]


def _dropped_disturbance(design: Design) -> Iterator[str]:
    """Yield the cost of an observer with no estimate of d that "auto" fell back on."""
    is_automatic = design.spec.observer.method == "auto"
    if not (isinstance(design, DropoutDesign) and is_automatic and design.plant.disturbances):
        return
    if design.tracks_disturbance:
        return
    way_out = 'set observer.method = "do", whose refusal says what would give an estimate.'
    way_out = (
        f"Try without observer.decay, with [start] if it is there for a quick start, or {way_out}"
        if design.spec.observer.decay
        else f"To go on, {way_out}"
    )
    yield (
        f'The disturbance {quote_names(design.plant.disturbances)} is not estimated: "auto" found '
        f"no observer of it, and the table takes it as white noise.{_cost_of_drift(design)} "
        f"{way_out}"
    )


def _cost_of_drift(design: DropoutDesign) -> str:
    """Return the error from a d that has drifted, over that of a Kalman filter that tracks it."""
    noise, n = design.noise, len(design.plant.states)
    traffic, d = (
        design.typical_traffic(np.random.default_rng(0)),
        np.sqrt(_DRIFT_SAMPLES) * noise.disturbance_step,
    )
    tracking = augmented_model(design.working_plant, noise, "do", design.spec.observer)
    kept = np.eye(n) - design.K.reshape(-1, n, len(design.Cz)) @ design.Cz
    with np.errstate(all="ignore"):
        least = kalman_variances(
            TypicalTraffic(traffic.labels, [tracking], noise.sensor, traffic.received)
        )
        offsets = steady_offsets(design.error_system(), traffic, kept @ design.working_plant.Bd * d)
    if least is None or offsets is None or design.bounds is None:
        return ""
    typical = np.array([row.typical or 0.0 for row in design.bounds.errors])
    ratios = np.sqrt(((offsets + typical**2) / least).mean(axis=0))
    if not np.isfinite(ratios).all():
        return ""
    return (
        f" Once it has drifted for {format_figure(_DRIFT_SAMPLES * design.plant.dt)} s, the error "
        f'in "{design.plant.states[ratios.argmax()]}" is {format_figure(ratios.max())} times a '
        "Kalman filter's."
    )


def _inaccuracy(design: Design, bounds: Bounds) -> Iterator[str]:
    if bounds.kalman_ratio and bounds.kalman_ratio > _MAX_KALMAN_RATIO:
        yield (
            f'The typical error in "{bounds.kalman_state}" is {format_figure(bounds.kalman_ratio)} '
            f"times a Kalman filter's. {_cause_of_inaccuracy(design)}"
        )


def _cause_of_inaccuracy(design: Design) -> str:
    if isinstance(design, MultirateDesign):
        return (
            '"multirate" predicts a sample ahead, and minimises the worst gain from noise, not the '
            'typical error. For the least error, set observer.method = "luenberger", or describe '
            "each device in a [[sensor]], which also takes jitter, delays and outages."
        )
    if isinstance(design, SwitchedDesign):
        return _cause_in_switching(design)
    if not isinstance(design, DropoutDesign) or design.decoupled:
        return (
            "Decoupling d passes on more noise. If d drifts as noise.disturbance_step says, set "
            'observer.method = "do".'
        )
    if loss_task(design.spec, design.method, design.basis).forgets_faster_than_kalman():
        return (
            "That filter would be far too slow, so the gains forget faster. Give every state that "
            "can drift a level under noise.state, or set observer.decay nearer to 1."
        )
    cause = _cause_in_demands(design)
    if weights := _evening_weights(design):
        return (
            "The gains are tuned for the sum of the squared errors, in which its own is too small "
            f"to count. To count every state alike, set observer.weight = [{weights}]. {cause}"
        )
    return cause


def _cause_in_demands(design: DropoutDesign) -> str:
    observer, losses = design.spec.observer, design.losses
    demands = {
        "bring observer.decay nearer to 1": observer.decay,
        "widen observer.pole_radius": observer.pole_radius,
        "lower loss.max_lost": losses.max_lost,
        "lower loss.max_burst": losses.max_burst,
    }
    ways = ", or ".join(way for way, is_made in demands.items() if is_made)
    if not ways:
        return "Its gains follow the whole history of losses, which a table cannot. Lose less."
    return f"Gains that must also meet the worst case are less accurate. To ask less, {ways}."


def _evening_weights(design: Design) -> str | None:
    """Return weights that even out the errors, if another outweighs the worst state's."""
    assert design.bounds is not None
    states = design.plant.states
    errors = np.array([row.unit for row in design.bounds.errors[: len(states)]])
    weighted = errors * state_weights(design.spec.observer, len(states))
    if (
        not 0
        < weighted[states.index(str(design.bounds.kalman_state))]
        < _OUTWEIGHED * weighted.max()
    ):
        return None
    return ", ".join(f"{weight:.2g}" for weight in errors.max() / errors)


def _cause_in_switching(design: SwitchedDesign) -> str:
    if design.plant.disturbances:
        cause = "That is the price of taking any d, where the filter knows how d drifts."
        return cause + ' For a d that drifts, set observer.method = "do".' * (not design.spec.mode)
    cause = "The gains are chosen to be stable under switching, and not for the least error."
    return cause + " Try a slower observer.decay." * bool(design.spec.observer.decay)


def _slow_start(design: Design, bounds: Bounds) -> Iterator[str]:
    overshoot, halving = bounds.overshoot, bounds.halving
    if overshoot.found and overshoot.found > _MAX_OVERSHOOT:
        wait = (
            f", or wait {format_figure(halving.proved)} s for it to halve" if halving.proved else ""
        )
        yield (
            f"The error from a wrong start can grow {format_figure(overshoot.found)} times before "
            f"it dies out. Start from an x0 near the truth{wait}."
        )
    if not (halving.typical and halving.found and halving.proved):
        return
    slowness = halving.found / _MAX_SLOWNESS_FOUND, halving.proved / _MAX_SLOWNESS_PROVED
    if max(slowness) > halving.typical:
        way_out = "ask for it with observer.decay"
        if design.method == "renewal":
            way_out = 'set observer.method = "do"'
        elif isinstance(design, DropoutDesign) and design.losses.max_lost:
            way_out = "lower loss.max_lost"
        yield (
            f"An error typically halves in {format_figure(halving.typical)} s, but can take "
            f"{format_figure(halving.found)} s, and only {format_figure(halving.proved)} s is "
            f"proved. For a faster worst case, {way_out}."
        )


def _loss_surprises(design: LossDesign) -> Iterator[str]:
    losses = design.losses
    share = uncovered_share(losses, design.spec.loss) if isinstance(design, DropoutDesign) else 0
    if share > _MAX_SHARE_UNCOVERED:
        yield (
            f"The worst case leaves out {100 * share:.2g}% of typical samples. To "
            'cover more, raise loss.max_lost, or set loss.max_burst = "max".'
        )
    if design.spec.loss.rate is None and losses.rates.any():
        yield f"Assumed loss.rate = {losses.rates.max():g}. Give your own for the best accuracy."
