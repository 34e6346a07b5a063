"""Open a serial device or a pyserial URL, or say why it cannot be opened."""

import errno
import socket
import sys
from typing import Any

import serial
from serial.urlhandler import protocol_socket

from swobs.designer.errors import InputError, ToolError

if sys.platform == "win32":
    _RefusedSettingError = ValueError
else:
    from termios import error as _RefusedSettingError  # which pyserial lets through

_NO_DELAY_OPTIONS = [
    getattr(socket, name) for name in ("TCP_NODELAY", "TCP_QUICKACK") if hasattr(socket, name)
]

DEFAULT_BAUD = 115200
_MIN_BAUD, _MAX_BAUD = 50, 100_000_000
_READ_SECONDS = 0.005
"""Short and fixed: on some ports a change of the timeout renegotiates the line."""
_WRITE_SECONDS = 5.0

_BUSY = "another program is using it. Close that program, which is often a serial monitor"
_REASON_BY_ERRNO: dict[int | None, str] = {
    errno.ENOENT: "there is no such device. Plug the board in, and check the port's name",
    errno.EACCES: "permission is denied. Join the group that owns it, which is often dialout",
    errno.EPERM: "permission is denied. In a container, pass the device through to it",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
    errno.ECONNREFUSED: "nothing listens there. Start the board or its emulator first",
}


def open_port(name: str, baud: int = DEFAULT_BAUD) -> serial.SerialBase:
    """Return the open port, locked against other users. Its reads return within milliseconds."""
    if not _MIN_BAUD <= baud <= _MAX_BAUD or baud % 1:
        raise InputError(
            f"{baud} is no baud rate. Give the firmware's, a whole number such as {DEFAULT_BAUD}."
        )
    # pyserial's RFC 2217 client refuses a write timeout, and has one of its own.
    write_seconds = None if name.lower().startswith("rfc2217://") else _WRITE_SECONDS
    opener = _TcpPort if name.lower().startswith("socket://") else serial.serial_for_url
    try:
        return opener(
            name, baud, timeout=_READ_SECONDS, write_timeout=write_seconds, exclusive=True
        )
    except (OSError, ValueError, KeyError, _RefusedSettingError) as error:
        # pyserial wraps the system's error, and also its own failures to parse a URL.
        cause = error.__context__ or error
        if _is_baud_error(error):
            raise ToolError(f"The port {name} cannot run at {baud} baud. Try another.") from None
        if isinstance(cause, OSError) and not isinstance(cause, serial.SerialException):
            reason = _REASON_BY_ERRNO.get(cause.errno, cause.strerror or str(cause))
            raise ToolError(f"Cannot open the port {name}: {reason}.") from None
        raise InputError(
            f'"{name}" is not a serial port. Give a device such as /dev/ttyACM0, or a pyserial '
            "URL such as socket://127.0.0.1:5555."
        ) from None


class _TcpPort(protocol_socket.Serial):
    """pyserial's socket:// port, without Nagle's algorithm and, on Linux, without delayed ACKs.

    An emulator or a serial server sends a reply's first byte alone, and by default holds the rest
    until that byte is acknowledged. A delayed ACK would add 40 ms to every step.
    """

    def write(self, data: Any, /) -> int | None:
        written = super().write(data)
        # Sending makes the system delay its acknowledgements again, so this is needed each time.
        with socket.fromfd(self.fileno(), socket.AF_INET, socket.SOCK_STREAM) as line:
            for option in _NO_DELAY_OPTIONS:
                line.setsockopt(socket.IPPROTO_TCP, option, 1)
        return written


def _is_baud_error(error: Exception) -> bool:
    if isinstance(error, ValueError):
        return "baud" in str(error)
    return isinstance(error, _RefusedSettingError)
