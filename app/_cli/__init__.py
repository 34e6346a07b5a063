"""The command line. A command returns an Outcome, and `main` alone prints it.

Errors and signals become outcomes too, so that emulators end and temporary files are removed.
"""

import io
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout

import typer

from swobs._cli.application import application
from swobs._cli.output import Failure, Outcome, escape_unencodable_output, print_outcome
from swobs.designer.errors import InputError, SwobsError

_STOP_SIGNALS = [
    number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
]

_INTERNAL_ERROR = 70  # EX_SOFTWARE. Scripts must not take it for a failed check.


class _Stopped(BaseException):
    """The user or the system asked the command to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    escape_unencodable_output()
    arguments, as_json = _without_json_flag(sys.argv[1:] if arguments is None else arguments)
    try:
        with _raise_on_signals():
            outcome = _run_command(arguments)
    except (Exception, _Stopped) as error:
        outcome = Outcome(failure=_describe_failure(error))
    return print_outcome(outcome, as_json)


def _without_json_flag(arguments: Sequence[str]) -> tuple[list[str], bool]:
    """Take --json out before parsing, so that it also holds for a line that does not parse."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    kept = [*(word for word in arguments[:end] if word != "--json"), *arguments[end:]]
    return kept, len(kept) < len(arguments)


def _run_command(arguments: list[str]) -> Outcome:
    """Run with standard output captured, since typer and other libraries print there."""
    with redirect_stdout(io.StringIO()) as captured:
        result = application(arguments, prog_name="swobs", standalone_mode=False)
    if isinstance(result, Outcome):
        return result
    if result:  # typer's status for a KeyboardInterrupt
        return Outcome(failure=Failure("Interrupted.", result))
    return Outcome(captured.getvalue().splitlines(), {"help": captured.getvalue()})


def _describe_failure(error: BaseException) -> Failure:
    if isinstance(error, _Stopped):
        return Failure(f"Stopped by {error.signal.name}.", 128 + error.signal)
    if isinstance(error, SwobsError):
        return Failure(str(error), error.exit_status)
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "swobs"
        return Failure(f"{error.format_message()}\nTry: {command} --help", InputError.exit_status)
    if isinstance(error, OSError) and error.filename:
        return Failure(f"Cannot use {error.filename}: {error.strerror}.", InputError.exit_status)
    if os.environ.get("SWOBS_TRACEBACK"):
        traceback.print_exception(error)
    return Failure(
        f"swobs itself failed, with {type(error).__name__}: {error}\n"
        "Please report this. Set SWOBS_TRACEBACK=1 to see where it happened.",
        _INTERNAL_ERROR,
    )


@contextmanager
def _raise_on_signals() -> Iterator[None]:
    """Raise Stopped on Ctrl-C, termination or hang-up, unless the parent had it ignored (nohup)."""
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        raise _Stopped(number)

    handled = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, stop) for number in handled}
    try:
        yield
    except Exception:
        if received:  # an extension module can turn the interruption into an error of its own
            raise _Stopped(received[0]) from None
        raise
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
