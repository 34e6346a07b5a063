"""Attack a design's decay, with the plant at rest. The estimate is then the error.

A certificate says that |T e| shrinks by `decay` per sample, for one of its factors T at a time. So
entry i of the error stays under the envelope  max |row i of inv(T)|  max |T e[0]|  decay^k.
"""

from dataclasses import dataclass

import numpy as np

from soak.allowed import group_bits, losses
from soak.finding import Finding
from soak.search import Attack, worst_attacks

_NOT_FINITE = 2
_SEARCH_STEPS = 2_000_000
_LONG_RUN = (20_000, 1_000_000)
_FINALISTS = 2
_VILLE = 1e3
"""Under a mean-square certificate, (|T e| / decay^k)^2 is a supermartingale. By Ville's inequality
one run in a million would ever pass this many times the envelope."""


@dataclass(frozen=True, eq=False)
class _Claim:
    decay: float
    factors: np.ndarray
    members: list[int]
    """The places in the observer's struct of the entries of e."""
    allowance: float = 1.0
    """A factor on the envelope."""
    apart: tuple[int, ...] = ()
    """The places of an estimate of d that does not decay, and does not act on e."""


def attack_decay(design, observer, allowed, random):
    """Yield the findings on the worst-case decay."""
    claim = _worst_case_claim(design, observer)
    run = _Runs(design, observer, allowed, claim)
    memory = 1 / (1 - claim.decay)
    steps = max(int(np.clip(10 * memory, 200, 4000)), 8 * allowed.span)
    trials = int(np.clip(_SEARCH_STEPS // steps, 6, 80 * len(allowed.lost)))
    states = len(design.plant.states)
    found = worst_attacks(lambda each: run(each, steps)[-1], allowed, states, random, trials)
    for attack in found[:_FINALISTS]:
        run(attack, max(int(np.clip(200 * memory, *_LONG_RUN)), steps))
    yield run.finding("decay")
    if run.flags:
        yield Finding("status", np.inf, f"allowed samples gave the status {run.flags}")


def attack_mean_square(design, observer, random):
    """Yield the finding on the decay under typical losses, with bursts of any length."""
    if (decay := design.figures().get("mean_square_decay")) is None:
        return
    spec, outputs = design.spec, design.plant.outputs
    members = _error_members(design, observer)
    if design.method == "renewal":
        carried = observer.offsets("carried")
        members += observer.offsets("d") + carried[len(design.plant.states) :]
    claim = _Claim(decay, design.mean_square_factors, members, _VILLE)
    groups = len(group_bits(spec, outputs))
    run = _Runs(design, observer, losses(spec, outputs, groups, 0), claim)
    steps = int(np.clip(100 / (1 - decay), 20_000, 200_000))
    lost = [_gilbert_chain(spec.loss, steps + 1, random) << i for i in range(groups)]
    wishes = sum(lost, np.zeros(steps + 1, np.int64))
    run(Attack(random.normal(size=len(design.plant.states)), ()), steps, wishes)
    yield run.finding("mean square")
    if run.flags & _NOT_FINITE:
        yield Finding("status", np.inf, "typical losses gave a value that is not finite")


def _gilbert_chain(loss, steps, random):
    """Return 1 for each lost sample. The soak's specs have one rate for all channels."""
    (rate,) = loss.rate
    (burst,) = loss.mean_burst or [1 / (1 - rate)]
    lengths = random.geometric([rate / ((1 - rate) * burst), 1 / burst], (steps, 2)).ravel()
    enough = np.searchsorted(lengths.cumsum(), steps) + 1
    return np.repeat(np.arange(enough) % 2, lengths[:enough])[:steps]


def _error_members(design, observer):
    x = observer.offsets("own") or observer.offsets("x")
    if design.method == "renewal":
        return observer.offsets("prediction") + observer.offsets("carried")[: len(x)]
    if design.method in ("do", "hybrid"):
        return x + observer.offsets("d") + observer.offsets("d_model")
    return x


def _worst_case_claim(design, observer):
    members, d = _error_members(design, observer), observer.offsets("d")
    match design.method:
        case "renewal":
            d += observer.offsets("carried")[len(design.plant.states) :]
            return _Claim(design.state_decay, design.state_factors, members, apart=tuple(d))
        case "switched-uio":  # whose first switch may come at once
            d += observer.offsets("d_remainder")
            return _Claim(design.decay, design.factors, members, design.jump, tuple(d))
        case "multirate":
            return _Claim(design.decay, design.decay_factors, members)
        case "descriptor":
            return _Claim(design.decay, design.gains.factors, members)
    return _Claim(design.decay, design.factors, members)


class _Runs:
    """Runs of the C against one envelope, and the worst of them so far."""

    def __init__(self, design, observer, allowed, claim):
        self._observer, self._allowed, self._claim = observer, allowed, claim
        self._roundoff, n = np.finfo(observer.real).eps, len(design.plant.states)
        inverses = np.linalg.inv(claim.factors)
        reach = np.linalg.norm(inverses, axis=2).max(axis=0)
        basis = getattr(design, "basis", None)
        self._spread = (np.eye(n) if basis is None else basis) * reach[:n]
        watched = list(claim.members)
        if basis is not None and design.method != "renewal":  # x too, with the rounding of S xi
            of_x = np.linalg.norm(basis @ inverses[:, :n], axis=2).max(axis=0)
            of_x += n * self._roundoff * np.abs(basis) @ reach[:n]
            watched, reach = watched + observer.offsets("x"), np.concatenate([reach, of_x])
        scaled = [place for place in observer.reals if place not in claim.apart]
        # A compensated state is within a few roundings of its member.
        weights = 1 / (reach * (1 + 4 * self._roundoff))
        self._run = observer.at_rest(allowed, claim.decay, watched, weights, scaled)
        self._entries = np.array(claim.members) // observer.real.itemsize
        self._worst, self.flags = (-np.inf, ""), 0

    def __call__(self, attack, steps, wishes=None):
        """Return for each half of the run the log of the error's largest share of the envelope."""
        observer, allowed, T = self._observer, self._allowed, self._claim.factors
        wishes = attack.wishes if wishes is None else wishes
        obs = observer.start(self._spread @ attack.direction / np.abs(attack.direction).max())
        self.flags |= observer.play(obs, allowed, allowed.taken[0, wishes[:1]])[1]
        e = obs.view(observer.real)[self._entries].astype(np.float64)
        norms = np.linalg.norm(np.abs(T @ e) + 4 * self._roundoff * np.abs(T) @ np.abs(e), axis=1)
        peaks, flags = self._run(obs, wishes, steps, 2)
        self.flags |= flags
        if norms.any():
            peaks -= np.log(self._claim.allowance * norms.max())
        if peaks.max() > self._worst[0]:
            self._worst = (peaks.max(), f"{steps} samples of (event, length) = {attack.runs}")
        return peaks

    def finding(self, name):
        peak, how = self._worst
        return Finding(name, float(np.exp(min(peak, 700))), how)
