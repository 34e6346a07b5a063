import subprocess
import sys

import pytest

from swobs.designer.errors import InputError
from swobs.designer.io.files import atomic_write, write_text

WRITER = """
import pathlib, sys
from swobs.designer.io.files import write_text
write_text(pathlib.Path(sys.argv[1]), "table\\n")
print("summary")
"""


def test_a_file_that_standard_output_is_redirected_to_is_written_in_turn(tmp_path):
    path = tmp_path / "log"
    path.write_text("earlier\n")
    with path.open("a") as log:
        subprocess.run([sys.executable, "-c", WRITER, "/dev/stdout"], stdout=log, check=True)
    assert path.read_text() == "earlier\ntable\nsummary\n"


def test_a_numbered_descriptor_is_written_in_turn(tmp_path):
    with (tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"1")
        write_text(tmp_path / "/dev/fd" / str(log.fileno()), "2")
        log.write(b"3")
    assert (tmp_path / "log").read_text() == "123"


def test_a_failure_leaves_the_earlier_file_and_no_other(tmp_path):
    def fail_halfway(path):
        with atomic_write(path) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(InputError, match="No space left"):
        fail_halfway(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_file_under_a_file_is_refused_with_the_cause(tmp_path):
    (tmp_path / "spec").write_text("kept")
    with pytest.raises(InputError, match=r"spec is not a folder.*Name another"):
        write_text(tmp_path / "spec" / "src" / "a.c", "")
