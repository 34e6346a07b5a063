"""Phrases that the refusals and guarantees of several families share."""

from collections.abc import Iterable, Sequence

import numpy as np

from swobs.designer.analysis.detectability import HiddenMode
from swobs.designer.arrays import Array
from swobs.designer.model.losses import Losses

_MAX_NAMED_STATES = 3


def join_words(words: Sequence[str]) -> str:
    """Return for example `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quote_names(names: Iterable[str]) -> str:
    """Return for example `"a", "b" and "c"`."""
    return join_words([f'"{name}"' for name in names])


def describe_mode(mode: HiddenMode, names: Sequence[str], unit: Array) -> str:
    """Return a mode's eigenvalue and shape, such as `z = 0.6 +/- 0.8j (in "angle" and "rate")`."""
    z = f"{mode.z.real:.6g}"
    if abs(mode.z.imag) > 1e-8 * abs(mode.z):
        z += f" +/- {abs(mode.z.imag):.6g}j"
    return f"z = {z} ({describe_mode_shape(mode, names, unit)})"


def describe_mode_shape(mode: HiddenMode, names: Sequence[str], unit: Array) -> str:
    """Return for example `in "angle"`: the states that a mode moves most, each by its `unit`."""
    share = mode.shape / unit[: len(mode.shape)]
    moved = [i for i in np.argsort(-share) if share[i] > 1e-9 * share.max()]
    named = quote_names(names[i] for i in sorted(moved[:_MAX_NAMED_STATES]))
    return f"mostly in {named}" if len(moved) > _MAX_NAMED_STATES else f"in {named}"


def is_stable_eigenvalue(z: complex) -> bool:
    """Return whether the eigenvalue is stable, so that only the spec's decay rules it out."""
    return abs(z) < 1 - 1e-11


def decay_qualifier(z: complex, decay: float) -> str:
    """Return the words that narrow "No observer exists" if the mode at fault is stable."""
    return f" that beats the decay {decay}" if is_stable_eigenvalue(z) else ""


def loss_assumptions(losses: Losses) -> list[str]:
    """Return what a guarantee under losses assumes of groups and of reliable channels."""
    sentences = [
        f"{quote_names(losses.channels[i] for i in group)} count as one channel, and must be lost "
        "together."
        for group in losses.groups
        if len(group) > 1
    ]
    if losses.reliable:
        sentences.append(f"{quote_names(losses.reliable)} must never be lost.")
    return sentences
