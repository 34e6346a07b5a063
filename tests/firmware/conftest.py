"""The firmware under sanitizers, around an observer that sums its inputs byte by byte.

Its records are longer than a COBS block, and a step that was applied twice shows in the sums.
"""

import subprocess
from importlib.resources import files
from pathlib import Path

import pytest

from support.boards import STRICT
from support.tools import require
from swobs.hil.link import FrameDecoder, Message, encode_frame

FIRMWARE = Path(str(files("swobs.firmware"))) / "src"
SUMMING = Path(__file__).parent / "summing"


@pytest.fixture(scope="session")
def ask(tmp_path_factory):
    """Return a function from messages or bytes to the replies of a freshly reset board."""
    require("cc")
    folder = tmp_path_factory.mktemp("firmware")
    sources = [*FIRMWARE.glob("*.c"), SUMMING / "board.c", "-I", FIRMWARE, "-I", SUMMING]
    sanitizers = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(["cc", *STRICT, *sanitizers, *sources, "-o", folder / "board"], check=True)

    def replies(*requests):
        line = b"".join(encode_frame(r) if isinstance(r, Message) else r for r in requests)
        done = subprocess.run(
            [folder / "board"], input=line, stdout=subprocess.PIPE, check=True, timeout=60
        )
        return FrameDecoder().feed(done.stdout)

    return replies
