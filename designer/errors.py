"""Every failure that swobs reports. A message names the thing, the cause and the way out."""

from typing import ClassVar


class SwobsError(Exception):
    """Base of the errors below. `exit_status` is what the command line exits with."""

    exit_status: ClassVar[int]


class CheckError(SwobsError):
    """A certificate or a comparison does not hold."""

    exit_status = 1


class InputError(SwobsError):
    """A spec, design, log or argument cannot be used as it is."""

    exit_status = 2


class DesignError(SwobsError):
    """No observer exists, or none was found. The message says which."""

    exit_status = 3


class ToolError(SwobsError):
    """A compiler, an emulator or the board is missing or silent."""

    exit_status = 4
