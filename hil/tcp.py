"""pyserial's socket:// port, without TCP's delays."""

import socket
from typing import Any

from serial.urlhandler import protocol_socket

_PROMPT = [
    getattr(socket, name) for name in ("TCP_NODELAY", "TCP_QUICKACK") if hasattr(socket, name)
]


class TcpPort(protocol_socket.Serial):
    """A port that sends at once and, on Linux, acknowledges at once.

    An emulator or a serial server sends a reply's first byte alone, and by default holds the rest
    until that byte is acknowledged. Left to itself, the system does that 40 ms later, each step.
    """

    def write(self, data: Any, /) -> int | None:
        written = super().write(data)
        # Sending makes the system delay its acknowledgements again, so this is needed each time.
        with socket.fromfd(self.fileno(), socket.AF_INET, socket.SOCK_STREAM) as line:
            for option in _PROMPT:
                line.setsockopt(socket.IPPROTO_TCP, option, 1)
        return written
