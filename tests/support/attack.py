"""Search the allowed loss sequences for one that makes a design's error grow."""

import numpy as np

_BEAM = 12
_LONGEST_PERIOD = 24


def worst_growth(design):
    """Return the largest growth per sample found over periodic losses that the spec allows.

    A period must bring the observer's memory back to where it began. Its growth is then a
    spectral radius, so no certificate can prove a smaller decay.
    """
    F = (np.eye(len(design.Az)) - design.K @ design.Cz) @ design.Az
    frame = design.factors[0]  # only evens out the units, by which the search ranks
    F = frame @ F @ np.linalg.inv(frame)
    return max(_worst_period(design, F, start) for start in range(len(design.memory)))


def _worst_period(design, F, start):
    """Extend the sequences by every loss set, and keep the largest products per burst length."""
    loss, count = design.spec.loss, F.shape[1]
    in_burst = np.array([s.bit_count() > (loss.max_lost or 0) for s in range(count)])
    products, h, burst = np.eye(F.shape[-1])[None], np.array([start]), np.array([0])
    worst = 0.0
    for period in range(1, _LONGEST_PERIOD + 1):
        products = (F[h] @ products[:, None]).reshape(-1, *F.shape[2:])
        h, burst = design.memory[h].ravel(), np.outer(burst + 1, in_burst).ravel()
        ranked = np.argsort(-np.linalg.matrix_norm(products))
        closed = ranked[(h[ranked] == start) & (burst[ranked] == 0)][:_BEAM]
        radius = np.abs(np.linalg.eigvals(products[closed])).max(initial=0.0)
        worst = max(worst, radius ** (1 / period))
        lengths = range(design.losses.max_burst + 1)
        kept = np.concatenate([ranked[burst[ranked] == length][:_BEAM] for length in lengths])
        products, h, burst = products[kept], h[kept], burst[kept]
    return worst
