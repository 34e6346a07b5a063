import pytest

from support.tools import require
from swobs.codegen.host.compiler import host_compiler, library_command
from swobs.designer.errors import ToolError


def test_cc_is_split_like_a_shell_word_list(monkeypatch):
    require("gcc")
    monkeypatch.setenv("CC", "gcc '-DWORDS=a b'")
    assert host_compiler() == ["gcc", "-DWORDS=a b"]


def test_with_no_compiler_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match=r"No C compiler.*apt install"):
        host_compiler()
    (tmp_path / "clang").touch(mode=0o755)
    assert host_compiler() == ["clang"]
    with pytest.raises(ToolError, match="Cannot run clang"):
        library_command(tmp_path)


@pytest.mark.parametrize(
    ("cc", "message"),
    [
        ("no-such-cc -O1", '"no-such-cc", which was not found'),
        ("gcc 'open", "No closing quotation"),
        ("false", "cannot build a shared library"),
    ],
)
def test_a_bad_cc_is_named(cc, message, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", cc)
    with pytest.raises(ToolError, match=message):
        library_command(tmp_path)
