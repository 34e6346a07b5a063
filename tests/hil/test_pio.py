import pytest

from support.boards import aircraft
from support.platformio import replace_platformio
from swobs.designer.errors import ToolError
from swobs.hil import pio
from swobs.hil.boards import board_named
from swobs.hil.build import build_firmware

PICO = board_named("pico")
INSTALLING = "echo 'Platform Manager: Installing raspberrypi'"


@pytest.mark.parametrize("ending", ["sleep 60", "echo 'HTTPClientError: ' >&2; exit 1"])
def test_with_no_network_the_project_is_left_and_the_cause_named(ending, tmp_path, monkeypatch):
    replace_platformio(monkeypatch, f"{INSTALLING}; {ending}")
    monkeypatch.setattr(pio, "_REGISTRY_SECONDS", 0.3)
    with pytest.raises(ToolError, match=r"(?s)raspberrypi.*cannot reach.*The project is in"):
        build_firmware(aircraft(), PICO, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["platformio.ini", "src"]


def test_download_that_has_begun_gets_more_time(tmp_path, monkeypatch):
    script = "printf 'Tool Manager: Installing gcc\\nDownloading 0%%'; sleep 0.5"
    replace_platformio(monkeypatch, script)
    monkeypatch.setattr(pio, "_REGISTRY_SECONDS", 0.1)
    assert pio.pio_run(tmp_path, PICO).succeeded


@pytest.mark.parametrize(
    ("limit", "script"),
    [
        ("_SILENT_SECONDS", "echo Linking; sleep 60"),
        ("_TOTAL_SECONDS", "while echo Linking; do sleep 0.1; done"),
    ],
)
def test_run_that_never_ends_is_stopped(limit, script, tmp_path, monkeypatch):
    replace_platformio(monkeypatch, script)
    monkeypatch.setattr(pio, limit, 1.0)
    with pytest.raises(ToolError, match=r"(?s)did not finish.*Linking"):
        pio.pio_run(tmp_path, PICO)


def test_excerpt_finds_the_error_in_a_long_log():
    log = "Compiling\n" * 100 + "a.c:1: error: no\n" + "Compiling\n" * 100
    assert "error: no" in pio.Transcript(log, False).excerpt()
    assert pio.Transcript("Compiling\n" * 100 + "Killed", False).excerpt().endswith("Killed")
