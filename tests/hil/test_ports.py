import os
import pty
import socket

import pytest

from swobs.designer.errors import InputError, ToolError
from swobs.hil.ports import open_port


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
