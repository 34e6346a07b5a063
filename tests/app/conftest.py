import json
from dataclasses import dataclass
from pathlib import Path

import pytest

import swobs
from support.designs import design_of
from swobs._cli import main


@dataclass(frozen=True)
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        result = json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))
        assert isinstance(result, dict)
        return result


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capfd):
    """Run a command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capfd.readouterr())

    return run


@pytest.fixture
def saved():
    """The design of the aircraft example, as a file."""
    swobs.write_design(design_of("aircraft"), "aircraft.json")
    return Path("aircraft.json")
