"""Send samples in real time, and count the replies that come too late."""

import time
from collections.abc import Callable

from swobs.hil.verdict import Deadlines


class Pacer:
    """Sample k is due k dt after the first, and its reply before sample k + 1 is.

    No sample is skipped: after a delay they go out at once, until the run has caught up.
    """

    def __init__(
        self,
        dt: float,
        clock: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._dt, self._clock, self._sleep = dt, clock, sleep
        self._steps = self._missed = 0
        self._start = self._sent = self._worst = 0.0

    def wait(self) -> None:
        """Return when the next sample is due."""
        if not self._steps:
            self._start = self._clock()
        while (early := self._due() - self._clock()) > 0:
            self._sleep(min(early, 1.0))  # however long dt is, sleep takes this
        self._sent = self._clock()

    def answered(self) -> bool:
        """Note that the reply has come, and return whether it is late."""
        now = self._clock()
        self._steps += 1
        self._worst = max(self._worst, now - self._sent)
        late = now > self._due()
        self._missed += late
        return late

    def deadlines(self) -> Deadlines:
        """Return the count so far."""
        return Deadlines(self._dt, self._missed, self._worst)

    def _due(self) -> float:
        return self._start + self._steps * self._dt
