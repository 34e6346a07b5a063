"""The figures that a design with gains by age claims, and their derivation from its proof."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from swobs.designer.analysis.bounds import EstimateError, Figure, in_seconds
from swobs.designer.analysis.certificates import round_up_decay, round_up_digits
from swobs.designer.arrays import Array
from swobs.designer.errors import CheckError
from swobs.designer.methods.sensors.certificate import Proof
from swobs.designer.model.sensors import Sensor

_LARGEST_LOGARITHM = 690
_DIGITS = 3


class _Saved(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Setback(_Saved):
    """What an outage costs."""

    growth: Figure = Figure()
    """The factor on the error's size. A bound beyond the range of float64 is left out."""
    recovery: Figure = Figure()
    """The seconds of normal traffic that undo it."""


class OutageClaims(_Saved):
    """What one outage of a sensor costs, up to the longest."""

    alone: Setback
    """While the other sensors stay steady."""
    overlapping: Setback
    """However it meets other outages, and their recoveries."""


class Claims(_Saved):
    """The *size* of the error is the root of the sum of (error / unit)^2 over `errors`.

    From any sample at which all sensors are steady and none is silent, the size of the part of the
    error that does not come from noise is at most its size then, times `overshoot`, times `decay`
    for each sample at which no sensor is absent, times the `growth` of each outage that has begun
    since. A growth has the overshoot in it, so that it bounds a lone outage by itself.

    Where a sensor follows another, the size then is the largest over the two delays before, ahead
    of any correction, and the start-up must have ended before those. The error in the fast modes of
    a late sensor's input response counts as noise.
    """

    decay: float
    overshoot: Figure
    halving: Figure
    outages: list[OutageClaims | None]
    """Per sensor. None where no outage is covered."""
    errors: list[EstimateError] = []
    """The typical error of each entry of z. None of these is proved."""
    kalman_ratio: float | None = None
    """In normal traffic, for the worst state, by the yardstick. It is an estimate."""
    kalman_state: str | None = None

    def units(self, names: Sequence[str]) -> Array:
        """Return the unit of each of these estimates, or raise CheckError if it has others."""
        units = np.array([row.unit for row in self.errors])
        if [row.name for row in self.errors] != list(names) or not (units > 0).all():
            raise CheckError(
                "claims.errors must have a row for each estimate, with a unit above 0."
            )
        if any(row.proved is not None for row in self.errors):
            raise CheckError("The design claims a bound on the error from noise, and proves none.")
        return units


def proved_claims(proof: Proof, sensors: Sequence[Sensor], dt: float, room: float = 0.0) -> Claims:
    """Return the figures that a proof gives, or raise CheckError if it proves no decay.

    With some `room` they are rounded up, so that another machine's rounding still proves them.
    """
    for absent, rate in proof.rates.items():
        gaps = (each.longest_gap for i, each in enumerate(sensors) if absent >> i & 1)
        if not rate < (0 if all(map(math.isinf, gaps)) else math.inf):
            raise CheckError(f"The certificate does not hold: {_regime_fault(absent, sensors)}.")
    rate, overshoot = -proof.rates[0], math.log(proof.overshoot)

    def rounded(value: float) -> float:
        return round_up_digits(value * (1 + room), _DIGITS) if room else value

    def setback(logarithm: float, wait: int) -> Setback:
        if not math.isfinite(logarithm):
            raise CheckError("The certificate does not hold: it does not bound an outage's growth.")
        grown = logarithm * (1 + room)
        growth = rounded(math.exp(grown)) if grown < _LARGEST_LOGARITHM else None
        recovery = rounded(in_seconds(wait + grown / rate, dt))
        return Setback(growth=Figure(proved=growth), recovery=Figure(proved=recovery))

    def of_sensor(i: int) -> OutageClaims | None:
        if (bound := proof.outage(i)) is None:
            return None
        return OutageClaims(
            alone=setback(bound.alone + overshoot, bound.settling),
            overlapping=setback(bound.overlapping + overshoot, bound.settling),
        )

    return Claims(
        decay=round_up_decay(math.exp(-rate)) if room else math.exp(-rate),
        overshoot=Figure(proved=rounded(proof.overshoot)),
        halving=Figure(proved=rounded(in_seconds(math.log(2 * proof.overshoot) / rate, dt))),
        outages=[of_sensor(i) for i in range(len(sensors))],
    )


def require_claims(claimed: Claims, proved: Claims) -> None:
    """Raise CheckError unless each claim follows from what is proved, and none is missing."""
    if [each is None for each in claimed.outages] != [each is None for each in proved.outages]:
        raise CheckError(
            "claims.outages must have an entry for each sensor whose outage is covered."
        )
    pairs = [("decay", Figure(proved=claimed.decay), Figure(proved=proved.decay))]
    pairs += [("overshoot", claimed.overshoot, proved.overshoot)]
    pairs += [("time to halve", claimed.halving, proved.halving)]
    for own, other in zip(filter(None, claimed.outages), filter(None, proved.outages), strict=True):
        for first, second in ((own.alone, other.alone), (own.overlapping, other.overlapping)):
            pairs.append(("growth in an outage", first.growth, second.growth))
            pairs.append(("recovery from an outage", first.recovery, second.recovery))
    for name, claim, bound in pairs:
        if claim.proved is None and name.startswith("growth"):
            continue
        if claim.proved is None or bound.proved is None or not bound.proved <= claim.proved:
            raise CheckError(
                f"The certificate does not hold: it bounds the {name} by "
                f"{bound.proved or math.inf:.8g}, not by {claim.proved}."
            )
        if (claim.found or 0) > claim.proved:
            raise CheckError(f"The {name} that a search found is beyond its bound.")


def _regime_fault(absent: int, sensors: Sequence[Sensor]) -> str:
    names = " and ".join(f'"{each.name}"' for i, each in enumerate(sensors) if absent >> i & 1)
    return (
        f"the error is not proved to decay {f'without {names}' if names else 'in normal traffic'}"
    )
