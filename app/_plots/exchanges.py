"""Record what a board replies, step by step, beside the samples that it was sent."""

import numpy as np

from swobs._plots.recording import Recording
from swobs.designer.design import Design
from swobs.designer.model.samples import Samples, joined
from swobs.hil.runner import Exchange

_BATCH = 200
"""A closed loop comes one sample at a time, which is slow to record."""


class BoardRecorder:
    """Every stretch that is expected must be answered in full before the next, but for the last."""

    def __init__(self, design: Design) -> None:
        self._recording = Recording(design)
        self._stretches: list[Samples] = []
        self._replies: list[np.void] = []
        self._mismatches: list[bool] = []

    def expect(self, samples: Samples) -> Samples:
        """Note the samples of the next steps, and pass them on."""
        if len(self._replies) >= _BATCH:
            self._record()
        self._stretches.append(samples)
        return samples

    def add(self, exchange: Exchange) -> None:
        """Note the board's reply to the next sample."""
        self._replies.append(exchange.actual)
        self._mismatches.append(exchange.mismatch is not None)

    def recording(self) -> Recording:
        """Return all the steps that were answered."""
        if self._replies:
            self._record()
        return self._recording

    def _record(self) -> None:
        answered = joined(self._stretches).part(slice(len(self._replies)))
        self._recording.add(answered, np.array(self._replies), np.array(self._mismatches))
        self._stretches, self._replies, self._mismatches = [], [], []
