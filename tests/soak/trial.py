"""One plant of the soak: design it, compile it, and attack each of its claims."""

import time
import traceback
from dataclasses import dataclass

import numpy as np

from soak.allowed import allowed_by
from soak.compiled import compiled
from soak.containment import attack_containment
from soak.decay import attack_decay, attack_mean_square
from soak.finding import Finding
from soak.noise import attack_noise
from soak.plants import random_tables
from soak.sensors import attack_sensors
from soak.transient import attack_transient
from swobs.designer.errors import DesignError
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


@dataclass(frozen=True)
class Trial:
    seed: int
    seconds: float
    refusal: str | None = None
    crash: str | None = None
    compensated: bool = False
    has_basis: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def failures(self):
        broken = [each for each in self.findings if not each.holds]
        lines = [f"{each.claim}: {each.share:.6g} times the bound. {each.how}" for each in broken]
        return [self.crash] if self.crash else lines


def spec_of(seed):
    return validate_as(Spec, random_tables(seed))


def run_trial(seed):
    """Return what came of a seed. Each spec is valid, so only a DesignError is a refusal."""
    began = time.perf_counter()
    try:
        design = design_observer(spec_of(seed))
        outcome = {
            "compensated": bool(getattr(design, "compensated", None)),
            "has_basis": getattr(design, "basis", None) is not None,
            "findings": attack(design, seed),
        }
    except DesignError as refusal:
        outcome = {"refusal": str(refusal)}
    except Exception:
        outcome = {"crash": traceback.format_exc()}
    return Trial(seed, time.perf_counter() - began, **outcome)


def attack(design, seed=0):
    """Return a finding for each claim of the design."""
    random = np.random.default_rng([seed, 1])
    if isinstance(design, SensorDesign):
        return attack_sensors(design, random)
    with compiled(design) as observer, np.errstate(all="ignore"):  # an overflow is a finding
        if design.method == "interval":
            return tuple(attack_containment(design, observer, random))
        allowed = allowed_by(design, random)
        return (
            *attack_decay(design, observer, allowed, random),
            *attack_mean_square(design, observer, random),
            *attack_transient(design, observer, allowed, random),
            *attack_noise(design, observer, allowed, random),
        )
