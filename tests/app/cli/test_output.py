import sys

from swobs._cli import output
from swobs._cli.output import progress_display


def test_off_a_terminal_each_activity_gets_a_line_and_long_ones_are_counted(capsys, monkeypatch):
    with progress_display() as progress:
        for second in range(12):
            monkeypatch.setattr(output, "monotonic", lambda now=second: now)
            progress("Running", 1000 * second, 20_000)
        progress("Ending", 0, None)
    out, err = capsys.readouterr()
    assert out == ""
    assert err == "Running...\nRunning... 5,000 of 20,000\nRunning... 10,000 of 20,000\nEnding...\n"


def test_on_a_terminal_there_is_a_bar_that_takes_no_text_for_markup(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress_display() as progress:
        progress("Designing", 0, None)
        progress("Running on [/b]", 1500, 2000)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Running on [/b]" in err
    assert "1,500 of 2,000" in err
