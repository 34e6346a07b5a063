from pathlib import Path
from types import SimpleNamespace

from support.platformio import replace_platformio
from swobs._api import firmware


def test_boards_lists_serial_ports_in_a_fixed_order(cli, monkeypatch):
    names = ["/dev/ttyACM0", "/dev/ttyUSB2", "/dev/ttyUSB10"]
    ports = [SimpleNamespace(device=name, description="CP2102") for name in reversed(names)]
    monkeypatch.setattr(firmware, "comports", lambda: ports)
    assert [port["name"] for port in cli("boards", "--json").json["ports"]] == names
    assert "  /dev/ttyUSB2  CP2102\n" in cli("boards").out
    ports.clear()
    assert "No serial port" in cli("boards").out


def test_firmware_with_no_network_exits_4_and_leaves_the_project(cli, saved, monkeypatch):
    replace_platformio(monkeypatch, "echo 'HTTPClientError: '; exit 1")
    done = cli("firmware", saved, "--board", "esp32dev", "--baud", 921600, "-o", "out")
    assert done.status == 4
    assert "cannot reach its registry" in done.err
    assert "SWOBS_BAUD=921600" in Path("out/platformio.ini").read_text()
