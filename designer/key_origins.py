"""Where a key's value came from, for a refusal that rests on one that the user did not write."""

import re
from collections.abc import Iterator

from swobs.designer.methods.multirate.problem import assumed_level_notes
from swobs.designer.methods.record import SpecScope
from swobs.designer.model.losses import default_rate
from swobs.designer.model.noise import assumed_noise_notes
from swobs.designer.model.plant import sampled_plant
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import spec_origin
from swobs.designer.wording import join_words


def unwritten_causes(refusal: str, spec: Spec, scope: SpecScope) -> list[str]:
    """Return a sentence on each value that the refusal mentions, and the spec does not give."""
    return [
        *_chosen_method(refusal, spec, scope),
        *_chosen_losses(refusal, spec),
        *_defaults(refusal, spec),
        *_read_from_model(refusal, spec),
    ]


def _chosen_method(refusal: str, spec: Spec, scope: SpecScope) -> Iterator[str]:
    if spec.observer.method != "auto":
        return
    if selector := scope.selecting_key(spec):
        yield f'"auto" took the method "{scope.names[0]}", because the spec has {selector}.'
    elif named := re.search(r'method ("[\w-]+")', refusal):
        yield f'"auto" tried {named[1]} last, as the method that asks least of the plant.'


def _chosen_losses(refusal: str, spec: Spec) -> Iterator[str]:
    loss = spec.loss
    if loss.notes and re.search(r"\bloss(es\b|\.)| lost for ever", refusal):
        yield f"{loss.notes[0]} A key that you write under [loss] overrides its fit."
    if loss.max_burst == "max" and re.search(r"loss\.max_burst = 0|these losses", refusal):
        yield 'For loss.max_burst = "max", the search began with bursts of 0.'


def _defaults(refusal: str, spec: Spec) -> Iterator[str]:
    loss = spec.loss
    # Per key: whether it is left out, the words that blame it, and its default.
    defaults = {
        "type": ("type" not in spec.model_fields_set, "float32", '"float32"'),
        "loss.rate": (loss.rate is None, r"typical losses|loss\.rate", f"{default_rate(loss):g}"),
        "loss.max_lost": (loss.max_lost is None, r"loss\.max_lost", "0"),
        "loss.max_burst": (loss.max_burst is None, r"loss\.max_burst", "0"),
        "loss.offsets": (loss.offsets is None, "the offsets", "0"),
    }
    for key, (is_absent, blame, value) in defaults.items():
        if is_absent and re.search(blame, refusal):
            yield f"The spec leaves out {key}, so it is {value}."
    if re.search(r"noise levels|noise\.state", refusal):
        is_multirate = spec.loss.periods is not None
        notes = assumed_level_notes if is_multirate else assumed_noise_notes
        yield from notes(spec.noise, sampled_plant(spec))


def _read_from_model(refusal: str, spec: Spec) -> Iterator[str]:
    origin = spec_origin(spec)
    keys = [f"plant.{key}" for key in origin.model_keys if re.search(rf"plant\.{key}\b", refusal)]
    if keys:
        yield f"{join_words(keys)} came from {origin.model}."
