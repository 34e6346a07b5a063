"""Stand-ins for PlatformIO and its official platforms, so that no test asks the registry."""

import json
import shutil
from pathlib import Path

from support.boards import aircraft
from swobs.hil import build
from swobs.hil.boards import find_board
from swobs.hil.build import project_files

_NO_NETWORK = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        os._exit(99)
sys.addaudithook(watch)
open(os.environ["WATCHED"], "a").write("watching\\n")
"""


def forbid_network(monkeypatch, folder):
    """End any new Python process before it opens a connection. Each signs the file returned."""
    (folder / "sitecustomize.py").write_text(_NO_NETWORK)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.setenv("WATCHED", str(folder / "watched"))
    return folder / "watched"


def install_mock_platform(monkeypatch, core):
    """Set up a user's PlatformIO whose espressif32 uploads to `core`/flashed."""
    platform, scons = core / "platforms/espressif32", core / "packages/tool-scons"
    shutil.copytree(Path(__file__).parents[1] / "hil/mock_platform", platform)
    scons.mkdir(parents=True)
    offline = project_files(aircraft(), find_board("native"))
    for name in ("package.json", "scons.py"):
        (scons / name).write_text(offline[f"tool-scons/{name}"])
    for kind, manifest in (
        ("platform", platform / "platform.json"),
        ("tool", scons / "package.json"),
    ):
        package = json.loads(manifest.read_text())
        spec = {"owner": "platformio", "name": package["name"]}
        record = {
            "type": kind,
            "name": package["name"],
            "version": package["version"],
            "spec": spec,
        }
        manifest.with_name(".piopm").write_text(json.dumps(record))
    monkeypatch.setenv("PLATFORMIO_CORE_DIR", str(core))
    forbid_network(monkeypatch, core)


def replace_platformio(monkeypatch, script):
    """Have a shell script run in place of `pio run`."""
    monkeypatch.setattr(build, "_COMMAND", ("/bin/sh", "-c", script, "pio"))
