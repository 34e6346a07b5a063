"""Turn a request to stop into an exception, so that emulators end and drafts are removed."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_REQUESTS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class Stopped(BaseException):
    """The user or the system asked the command to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise Stopped on Ctrl-C, termination or hang-up, unless the parent had it ignored (nohup)."""
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        raise Stopped(number)

    heeded = [number for number in _REQUESTS if signal.getsignal(number) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    except Exception:
        if received:  # an extension module can turn the interruption into an error of its own
            raise Stopped(received[0]) from None
        raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
