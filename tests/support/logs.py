"""Logs made from text, for a plant of which only the names and dt matter."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from support.designs import spec_of
from swobs._logs.reading import Log
from swobs.designer.model.plant import sampled_plant

_MOTOR = sampled_plant(spec_of("dc_motor"))


def plant_with(inputs=("u",), outputs=("a", "b"), dt=1.0):
    return replace(_MOTOR, inputs=tuple(inputs), outputs=tuple(outputs), dt=dt)


def read(content, plant=None, **options):
    """Save the content in the working folder. Return u beside y, and the log that read them."""
    log = Log(saved(content), plant or plant_with(), **options)
    return np.vstack([np.hstack([part.u, part.y]) for part in log]), log


def saved(content):
    path = Path("log.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
