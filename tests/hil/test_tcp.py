import socket

import pytest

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
