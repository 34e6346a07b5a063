import os
import pty
import subprocess
import tty
from contextlib import ExitStack

import pytest

from support.boards import aircraft, rough_records
from support.platformio import install_mock_platform, replace_platformio
from support.tools import require
from swobs.codegen.interpreter import Reference
from swobs.designer.errors import InputError, ToolError
from swobs.designer.progress import silent
from swobs.hil import upload
from swobs.hil.boards import board_named
from swobs.hil.connection import connected
from swobs.hil.processes import guarded

ESP32 = board_named("esp32dev")
BUILD = "for name in uno microbit esp32dev; do mkdir -p .pio/build/$name; "
BUILD += "touch .pio/build/$name/firmware.elf; done"


@pytest.fixture
def line():
    """A serial device's path, and the descriptor of its other end."""
    board_end, host_end = pty.openpty()
    tty.setraw(host_end)
    yield os.ttyname(host_end), board_end
    os.close(board_end)
    os.close(host_end)


def test_platformio_builds_and_uploads_and_the_arduino_port_answers(tmp_path, monkeypatch, line):
    require("cc", "g++")
    (device, board_end), core, records = line, tmp_path / "core", rough_records(8)
    install_mock_platform(monkeypatch, core)
    monkeypatch.setenv("PLATFORMIO_BUILD_DIR", str(tmp_path / "elsewhere"))
    port = tmp_path / 'my "port" $(touch gotcha) `id`; *'
    port.symlink_to(device)

    with ExitStack() as stack:
        board = []

        def boot_once_flashed(activity, done, total):
            if (activity, done) == ("Flashing esp32dev", total):
                started = guarded([core / "flashed"], stdin=board_end, stdout=board_end)
                board.append(stack.enter_context(started))

        options = {"port": str(port), "baud": 57600, "progress": boot_once_flashed}
        connection = stack.enter_context(connected(aircraft(), ESP32, **options))
        outputs = b"".join(connection.session.step(record.tobytes()).output for record in records)
        assert board[0].stderr.readline() == b"57600 baud\n"

    assert outputs == Reference(aircraft()).run(records).tobytes()
    assert (core / "port").read_text() == f"{device}\n"
    assert (connection.session.identity.board, connection.emulated) == ("esp32dev", False)
    assert connection.tick_unit == "microseconds"
    assert connection.footprint.observer_ram == connection.session.observer_ram


def test_id_that_the_platform_lacks_is_bad_input(tmp_path, monkeypatch, line):
    install_mock_platform(monkeypatch, tmp_path)
    with pytest.raises(InputError, match='espressif32 has no board "nonesuch"'):
        upload.flash(aircraft(), board_named("espressif32:nonesuch"), line[0], 9600, silent)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("uno", "atmelavr\nboard = uno\n"), ("microbit", "nordicnrf51\nboard = bbcmicrobit\n")],
)
def test_emulated_board_on_a_port_takes_its_official_platform(
    name, settings, tmp_path, monkeypatch, line
):
    monkeypatch.setenv("SEEN", str(tmp_path / "seen"))
    replace_platformio(monkeypatch, f'{BUILD}; {{ cat platformio.ini; echo "$@"; }} > "$SEEN"')
    upload.flash(aircraft(), board_named(name), line[0], 9600, silent)
    seen = (tmp_path / "seen").read_text()
    assert f"platform = {settings}framework = arduino\n" in seen
    assert seen.endswith(f"--target=upload --upload-port={line[0]}\n")


def test_failed_upload_quotes_the_uploader(monkeypatch, line):
    replace_platformio(monkeypatch, f'{BUILD}; [ -z "$1" ] || ! echo "Error: not in sync" >&2')
    with pytest.raises(ToolError, match=r"(?s)could not flash.*not in sync"):
        upload.flash(aircraft(), ESP32, line[0], 9600, silent)


@pytest.mark.parametrize(
    ("name", "port", "error", "message"),
    [
        ("hifive1", "/dev/ttyUSB0", InputError, "cannot flash.*add --no-upload"),
        ("esp32dev", "loop://", InputError, "through the URL"),
        ("esp32dev", "/dev/tty$(reboot)", InputError, "to a shell"),
        ("esp32dev", "/dev/no-such-port", ToolError, "no such device"),
    ],
)
def test_hopeless_upload_is_refused_before_the_build(name, port, error, message, monkeypatch):
    replace_platformio(monkeypatch, "exit 1")
    with pytest.raises(error, match=message):
        upload.flash(aircraft(), board_named(name), port, 9600, silent)


def test_port_is_awaited_after_an_upload_but_not_for_ever(tmp_path, monkeypatch, line):
    port = tmp_path / "port"
    with subprocess.Popen(["sh", "-c", 'sleep 0.3; ln -s "$0" "$1"', line[0], port]):
        upload.reopen(str(port), 9600).close()
    monkeypatch.setattr(upload, "_RETURN_SECONDS", 0.1)
    with pytest.raises(ToolError, match="under another name"):
        upload.reopen(str(tmp_path / "gone"), 9600)
