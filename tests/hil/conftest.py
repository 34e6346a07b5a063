import pytest

from support.boards import aircraft
from support.tools import require
from swobs.hil.boards import board_named
from swobs.hil.build import build_firmware


@pytest.fixture(scope="session")
def native_elf(tmp_path_factory):
    require("cc")
    return build_firmware(aircraft(), board_named("native"), tmp_path_factory.mktemp("native")).elf
