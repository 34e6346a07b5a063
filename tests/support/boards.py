"""Programs, records and serial lines to test the firmware and the runner with."""

import os
import select
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from serial.urlhandler import protocol_socket

from support.designs import design_of
from swobs.codegen.lowering import lower
from swobs.codegen.records import inputs_of
from swobs.hil.boards import missing_tools

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]


def require_board(board):
    if missing := missing_tools(board):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {' and '.join(missing)}")


def close_sockets_at_once(monkeypatch):
    """Skip the 0.3 s for which pyserial sleeps after closing a socket."""
    monkeypatch.setattr(protocol_socket, "time", SimpleNamespace(sleep=lambda seconds: None))


@cache
def aircraft():
    return lower(design_of("aircraft"))


def rough_records(steps):
    """Return a simulation of the aircraft with its losses, a long blackout and odd numbers."""
    stretches = design_of("aircraft").simulate(steps)
    records = np.concatenate([inputs_of(aircraft(), samples) for samples in stretches])
    records["y"][:3] = 1e-41
    records["u"][:3] = -1e-42
    records["lost"][10:20] = 0xFFFFFFFF
    records["y"][25::40, 0] = np.nan
    records["y"][27::40, 1] = -np.inf
    records["u"][30::90] = np.nan
    return records


def unchanged(data):
    return data


def served(elf, to_board=unchanged, to_host=unchanged):
    """Return a context with the URL of a native firmware, behind filters for the line's bytes.

    `to_board` may return None, which resets the board.
    """

    def relay(host):
        while _relay_until_reset(elf, host, to_board, to_host):
            pass

    return listening(relay)


@contextmanager
def listening(serve):
    """Yield a URL on this machine, whose one connection is handed to `serve` in a thread."""

    def accept(server):
        with suppress(OSError), server.accept()[0] as host:
            host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            serve(host)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        thread = threading.Thread(target=accept, args=(server,), daemon=True)
        thread.start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}"
        thread.join()


def _relay_until_reset(elf, host, to_board, to_host):
    with subprocess.Popen([elf], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as board:
        while True:
            ready = select.select([host, board.stdout], [], [])[0]
            source = ready[0]
            if not (data := os.read(source.fileno(), 4096)):
                return False
            if source is not host:
                host.sendall(to_host(data))
            elif (passed := to_board(data)) is None:
                return True
            else:
                board.stdin.write(passed)
