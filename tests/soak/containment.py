"""Attack an interval observer's box, with every uncertainty at an extreme, in any mode and loss."""

import numpy as np

from soak.allowed import losses
from soak.finding import Finding
from soak.truth import horizon, sampled, times
from swobs.designer.model.plant import mode_matrices

_VERTICES = 4
_EPISODES = 60
_LONGEST = 400


def attack_containment(design, observer, random):
    """Yield how far from the box's centre the state came, and whether the box stayed finite.

    An episode is a set of signs, each held for some samples. Every second one changes the worst
    episode so far.
    """
    plant = _ExtremePlant(design, random)
    any_losses = losses(design.spec, design.plant.outputs, len(design.plant.outputs), 0)
    worst, best, flags = 0.0, None, 0
    for episode in range(_EPISODES):
        choices = plant.random_choices(random)
        if episode % 2:
            choices = {k: v if random.random() < 0.25 else best[k] for k, v in choices.items()}
        x, u, y = plant.run(observer, choices)
        lost = choices["lost"] * (episode % 3 > 0)
        boxes, status = observer.play(observer.start(None), any_losses, lost, u, y)
        flags |= 0 if lost.any() else status
        if not (share := _share_of_box(boxes, x)) < worst:
            worst, best = share, choices
        if not worst <= 1:
            break
    yield Finding("containment", worst)
    if flags:
        yield Finding("status", np.inf, f"with nothing lost, the status was {flags}")


def _share_of_box(boxes, x):
    """Return the largest distance of x from a centre, in half-widths. Over 1 only for a miss."""
    low, high = (boxes[name].astype(np.longdouble) for name in ("x_low", "x_high"))
    if not ((low <= x) & (x <= high)).all():
        return np.inf
    usual = np.isfinite(low) & np.isfinite(high) & (low < high)
    usual[0] = False  # x starts at a corner of the first box
    low, high, x = low[usual], high[usual], x[usual]
    return float((1 - 2 * np.minimum(x - low, high - x) / (high - low)).max(initial=0.0))


class _ExtremePlant:
    """Each mode of the spec at some corners of `bounds.A`."""

    def __init__(self, design, random):
        self._bounds, self._plant = design.spec.bounds, design.plant
        corners = []
        for mode in mode_matrices(design.spec):
            for _ in range(_VERTICES):
                # Just within, as this sum is rounded.
                A = mode["A"] + self._extreme("A", random.choice([-1, 1], mode["A"].shape)) * 0.9999
                inputs = np.hstack([mode["B"], mode["Bd"]])
                corners.append((*sampled(design.spec, A, inputs), mode["C"], mode["D"]))
        self._A, self._inputs, self._C, self._D = map(np.array, zip(*corners, strict=True))
        self._steps = horizon(self._A, _LONGEST)

    def _extreme(self, key, signs):
        return np.array(getattr(self._bounds, key) or 0.0) * signs

    def random_choices(self, random):
        def held(draw):
            """Return a new draw at every sample, or after every few, or never."""
            changes = random.random(self._steps) < random.choice([1, 0.2, 0.02, 0])
            return draw[np.maximum.accumulate(changes * np.arange(self._steps))]

        plant, steps = self._plant, self._steps
        widths = {"state": plant.states, "sensor": plant.outputs, "disturbance": plant.disturbances}
        signs = {k: held(random.choice([-1, 1], (steps, len(v)))) for k, v in widths.items()}
        u = random.normal(size=(steps, len(plant.inputs))) * 10 ** random.uniform(-2, 3)
        return signs | {
            "start": random.random(len(plant.states)) < 0.5,
            "corner": held(random.integers(len(self._A), size=steps)),
            "lost": held(random.integers(1 << len(plant.outputs), size=steps)),
            "u": held(u + plant.u_offset),
        }

    def run(self, observer, choices):
        """Return x, u and y."""
        plant, corner = self._plant, choices["corner"]
        w, v, d = (self._extreme(key, choices[key]) for key in ("state", "sensor", "disturbance"))
        moved = choices["u"].astype(np.longdouble) - plant.u_offset
        drive = times(self._inputs[corner], np.hstack([moved, d])) + w
        start = np.where(choices["start"], self._bounds.x0_low, self._bounds.x0_high)
        x = observer.recurse(self._A, corner, np.vstack([start, drive[:-1]]))
        y = times(self._C[corner], x) + times(self._D[corner], moved) + v + plant.y_offset
        return x, choices["u"], y
