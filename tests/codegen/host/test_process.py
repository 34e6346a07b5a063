import shlex

import pytest

from support.c import write_c
from support.programs import cart
from swobs.codegen.host import process
from swobs.codegen.host.compiler import host_compiler
from swobs.codegen.host.script import episode, play
from swobs.codegen.interpreter import Reference
from swobs.designer.errors import CheckError, InputError

PROGRAM = cart()
SCRIPT = episode(PROGRAM, 5)


def played(folder):
    with process.running_on_host(PROGRAM, folder) as running:
        return running.play(SCRIPT).tobytes()


def with_statement(folder, statement):
    """Write the C, with a statement at the start of init."""
    source = folder / write_c(PROGRAM, folder)
    text = source.read_text()
    at = text.index("{", text.index("void cart_init(")) + 1
    source.write_text(f"#include <stdio.h>\n#include <stdlib.h>\n{text[:at]}{statement}{text[at:]}")
    return folder


@pytest.mark.parametrize("place", [".", "src"])
def test_c_is_found_in_the_folder_or_under_src_and_may_print(place, tmp_path):
    folder = tmp_path / "-my code" / place
    folder.mkdir(parents=True)
    with_statement(folder, 'puts("hello"); fflush(stdout); fputs("hello", stderr);')
    assert played(tmp_path / "-my code") == play(Reference(PROGRAM), SCRIPT).tobytes()


def test_cc_may_hide_symbols(monkeypatch):
    monkeypatch.setenv("CC", shlex.join([*host_compiler(), "-fvisibility=hidden"]))
    assert played(None) == play(Reference(PROGRAM), SCRIPT).tobytes()


def test_missing_files_are_named(tmp_path):
    with pytest.raises(InputError, match="absent is not a folder"):
        played(tmp_path / "absent")
    with pytest.raises(InputError, match=r"There is no cart\.c in"):
        played(tmp_path)
    (tmp_path / "cart.c").touch()
    with pytest.raises(InputError, match=r"has no cart\.h"):
        played(tmp_path)


def test_the_compiler_s_complaint_is_shown(tmp_path):
    with pytest.raises(InputError, match=r"(?s)cart\.c does not compile.*mistyped"):
        played(with_statement(tmp_path, "mistyped = 1;"))


@pytest.mark.parametrize(
    ("statement", "message"),
    [("abort();", "crashed: Abort"), ("exit(0);", "ended its process"), ("for (;;) {}", "hung")],
)
def test_a_crash_or_a_hang_is_a_failed_check(statement, message, tmp_path, monkeypatch):
    if message == "hung":
        monkeypatch.setattr(process, "SECONDS_PER_SCRIPT", 1)
    with pytest.raises(CheckError, match=message):
        played(with_statement(tmp_path, statement))


def test_c_that_has_died_before_a_short_script_is_a_failed_check():
    def play_on_the_dead():
        with process.running_on_host(PROGRAM) as running:
            running._child.kill()
            running._child.wait()
            running.play(SCRIPT)

    with pytest.raises(CheckError, match="crashed"):
        play_on_the_dead()
