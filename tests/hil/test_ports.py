import errno
import os
import pty
import socket
import termios

import pytest
import serial

from swobs.designer.errors import InputError, ToolError
from swobs.hil.ports import open_port


@pytest.mark.skipif(not hasattr(socket, "TCP_QUICKACK"), reason="only Linux can be asked to")
def test_neither_requests_nor_acknowledgements_are_held_back():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        open_port(f"socket://127.0.0.1:{server.getsockname()[1]}") as port,
        server.accept()[0] as board,
        socket.fromfd(port.fileno(), socket.AF_INET, socket.SOCK_STREAM) as host,
    ):
        port.timeout = 20
        for _ in range(20):  # after a few turns, the system would begin to delay
            port.write(b"?")
            for option in (socket.TCP_NODELAY, socket.TCP_QUICKACK):
                assert host.getsockopt(socket.IPPROTO_TCP, option)
            board.sendall(board.recv(1))
            assert port.read(1) == b"?"


def test_missing_device(tmp_path):
    with pytest.raises(ToolError, match="ttyACM9: there is no such device"):
        open_port(str(tmp_path / "ttyACM9"))


def test_busy_device():
    ends = pty.openpty()
    name = os.ttyname(ends[1])
    with open_port(name), pytest.raises(ToolError, match="another program is using it"):
        open_port(name)
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(
    ("number", "message"),
    [
        (errno.EACCES, "permission is denied. Join the group"),
        (errno.EPERM, "permission is denied. In a container"),
        (errno.EBUSY, "another program is using it"),
    ],
)
def test_device_that_the_system_withholds(monkeypatch, number, message):
    def refuse(path, flags):
        raise OSError(number, os.strerror(number), path)

    with monkeypatch.context() as patched:  # root may open anything
        patched.setattr(os, "open", refuse)
        with pytest.raises(ToolError, match=f"ttyACM9: {message}"):
            open_port("/no/such/ttyACM9")


@pytest.mark.parametrize("baud", [0, -9600, 9600.5, 2**40])
def test_what_is_no_baud_rate_is_bad_input(baud):
    with pytest.raises(InputError, match="is no baud rate"):
        open_port("loop://", baud)


@pytest.mark.parametrize(
    "error", [ValueError("Failed to set custom baud rate"), termios.error(errno.EINVAL, "Invalid")]
)
def test_baud_rate_that_the_device_lacks(monkeypatch, error):
    def refuse(*arguments, **options):
        raise error

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(ToolError, match="cannot run at 12345 baud"):
        open_port("/no/such/ttyACM9", 12345)


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_address_where_nothing_listens(scheme):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(ToolError, match="nothing listens there"):
            open_port(f"{scheme}://127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize(
    "name", ["tcp://x", "socket://127.0.0.1", "socket://127.0.0.1:x", "loop://?x=1", os.devnull]
)
def test_what_is_no_port_is_bad_input(name):
    with pytest.raises(InputError, match="is not a serial port"):
        open_port(name)
