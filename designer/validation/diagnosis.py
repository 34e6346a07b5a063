"""Say what the tests of the innovations found: the output, the likely causes and the way out."""

from collections.abc import Mapping, Sequence

import numpy as np

from swobs.designer.design import Design
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.validation.residuals import Residuals
from swobs.designer.validation.statistics import OutputFit
from swobs.designer.wording import join_words, quote_names

_HELD_SHARE = 0.45
"""Of repeated values. A sensor at half the rate of the log repeats every second one."""
_MANY_REJECTED, _FEWEST_REJECTED = 0.05, 5
"""The share of an output's values, and their number, from which rejections are worth a warning."""
_COLD, _SETTLED = 10.0, 3.0
"""In standard deviations: the start's effect on an innovation that is worth a note, and its end."""
_START_UP_SAMPLES = 10
"""Per state and disturbance: for how long start-up gains may rightly meet large innovations."""


def describe_misfit(design: Design, fits: Mapping[str, OutputFit], flipped: list[str]) -> list[str]:
    """Return a warning for each kind of fault that the outputs show."""
    large = {name: fit for name, fit in fits.items() if fit.is_far_off and fit.misfit > 1}
    small = {name: fit for name, fit in fits.items() if fit.is_far_off and fit.misfit < 1}
    correlated = {
        name: fit for name, fit in fits.items() if fit.correlated_lag and name not in large
    }
    held = [name for name in large | small | correlated if fits[name].repeated > _HELD_SHARE]
    warnings = []
    if flipped:
        suspects = " or ".join(f'"{name}"' for name in flipped)
        warnings.append(
            f"The sensor {suspects} looks reversed: the log fits the model clearly better with "
            "the other sign. Check its wiring, its row of plant.C, and the signs of the inputs."
        )
    if held:
        warnings.append(
            f"The values of {quote_names(held)} often repeat the row before, and the observer "
            "takes each as a new measurement. If a slow sensor's last value is held, leave those "
            "cells empty. If its resolution is coarse, allow for that in noise.sensor."
        )
    if large:
        warnings.append(
            f"The model does not fit the log: the misfit is {_list_misfits(large)}, and should be "
            "about 1. Do not trust these estimates. Check the signs, units and offsets of the "
            "columns, plant.dt and the matrices, and look for outliers. If all are right, raise "
            f"the levels under [noise], or add what is missing to plant.Bd.{_defaults(design)}"
        )
    if small:
        warnings.append(
            f"The log is much quieter than the model says: the misfit is {_list_misfits(small)}, "
            "and should be about 1. The gains are tuned for noise that is not there, which can "
            "also hide a wrong model. Check the units and whether the log was filtered, or lower "
            f"the levels under [noise].{_defaults(design)}"
        )
    if correlated:
        found = join_words([_describe_correlation(name, fit) for name, fit in correlated.items()])
        defaults = "" if large or small else _defaults(design)
        warnings.append(
            f"The innovations are not as white as the model says: the autocorrelation is {found}. "
            "Likely causes are an offset, a delay, a filtered sensor, dynamics or a disturbance "
            "that the model lacks, or a wrong ratio of noise.sensor to the other levels. Look at "
            "their plot, and correct the model or "
            f"[noise].{defaults}"
        )
    return [f"Warning: {warning}" for warning in warnings]


def describe_cold_start(opening: Residuals, design: Design) -> list[str]:
    """Return a note if the log's first segment shows the observer to have started far off."""
    effect, rest = np.abs(opening.start), np.abs(opening.runs[:, :, 0])
    size = max(1.0, float(np.sqrt(np.square(rest).sum() / max(opening.valid.sum(), 1))))
    if not effect.max() > _COLD * size:
        return []
    samples = opening.first + int(np.flatnonzero(effect.max(axis=1) > _SETTLED * size)[-1]) + 1
    settling = (
        f"the first {samples:,} estimates ({samples * design.plant.dt:.3g} s) or more are still "
        "settling"
    )
    if design.spec.start or design.sensors:
        if samples <= _START_UP_SAMPLES * len(design.plant.states + design.plant.disturbances):
            return []
        return [
            f"The plant started far from start.state: {settling}. If that is too long, correct "
            "start.state, or raise start.sigma."
        ]
    with_start = "add [start] to the spec, which brings start-up gains, or "
    return [
        f"The observer starts from zero, and the plant did not: {settling}. To start closer, "
        f"{with_start * isinstance(design, DropoutDesign)}give x0 to the C's init or to "
        "run_observer, or put the operating point in plant.y_offset and plant.u_offset."
    ]


def describe_rejections(counts: Mapping[str, tuple[int, int]]) -> list[str]:
    """Return a warning if a gate rejects too much. By output, the counts are rejected and all."""
    shares = [
        f'{rejected / total:.0%} of "{name}"'
        for name, (rejected, total) in counts.items()
        if rejected >= max(_MANY_REJECTED * total, _FEWEST_REJECTED)
    ]
    if not shares:
        return []
    return [
        f"Warning: The gate rejects {join_words(shares)}, which the misfit leaves out. If those "
        "values are not wild, the model or the delay is wrong, or the levels under [noise] are too "
        "low. Look at the plot of the innovations."
    ]


def describe_coarse_states(names: Sequence[str], number_type: str) -> list[str]:
    """Return a note on the outputs that x is at times too coarse to predict, if there are any."""
    if not names:
        return []
    return [
        f"In {number_type}, x can have too few digits to give {quote_names(names)}, as the states "
        "are nearly dependent. The misfit leaves out those samples, and may be absent. To judge "
        "them all, give the plant in balanced or modal coordinates."
    ]


def describe_unjudged(names: Sequence[str]) -> list[str]:
    """Return a note on the outputs that have no misfit, if there are any."""
    if not names:
        return []
    return [
        f"There is no misfit for {quote_names(names)}: the log has too few values whose "
        "innovation the model predicts."
    ]


def format_misfit(misfit: float) -> str:
    """Return for example `0.98`, `12.3` or `0.004`."""
    return f"{misfit:.2f}" if 0.1 <= misfit < 10 else f"{misfit:.{3 if misfit > 1 else 2}g}"


def _list_misfits(fits: Mapping[str, OutputFit]) -> str:
    return join_words([f'{format_misfit(fit.misfit)} for "{name}"' for name, fit in fits.items()])


def _describe_correlation(name: str, fit: OutputFit) -> str:
    assert fit.correlated_lag is not None
    found, expected = (
        round(values[fit.correlated_lag - 1], 2) + 0.0
        for values in (fit.autocorrelation, fit.expected)
    )
    return f'{found:.2f} for "{name}" at lag {fit.correlated_lag} (predicted: {expected:.2f})'


def _defaults(design: Design) -> str:
    """Return a sentence on the noise levels that the spec leaves out, if it leaves out any."""
    noise = design.spec.noise
    absent = [f"noise.{key}" for key in ("state", "sensor") if getattr(noise, key) is None]
    if design.plant.disturbances and noise.disturbance is None and noise.disturbance_step is None:
        absent.append("noise.disturbance")
    if not absent:
        return ""
    return f" The spec leaves {join_words(absent)} to swobs's defaults: give your own first."
