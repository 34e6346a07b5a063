import pytest

from support.boards import aircraft, close_sockets_at_once, require_board
from support.sessions import compiled
from support.tools import require
from swobs.hil.boards import find_board


@pytest.fixture(autouse=True)
def quick_sockets(monkeypatch):
    close_sockets_at_once(monkeypatch)


@pytest.fixture(scope="session")
def native_elf(tmp_path_factory):
    require("cc")
    return compiled(aircraft(), "native", tmp_path_factory.mktemp("native"))


@pytest.fixture(scope="session")
def netduino_elf(tmp_path_factory):
    require_board(find_board("netduinoplus2"))
    return compiled(aircraft(), "netduinoplus2", tmp_path_factory.mktemp("netduino"))
