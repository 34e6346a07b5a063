import numpy as np
import pytest

from support.designs import example_path
from swobs.designer.errors import InputError
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.io.spec_file import read_spec
from swobs.designer.io.traces import Trace, fitted_losses
from swobs.designer.model.losses import losses_of
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import LossSpec

SHORT = {"a": "1000110111", "b": "1110011111"}
PACKETS = {"a": "0110110011010111", "b": "0111111111111111", "c": "0110110011010111"}


def fit(columns, **given):
    lost = np.array([[digit == "0" for digit in column] for column in columns.values()]).T
    fitted = fitted_losses(LossSpec(trace="t.csv", **given), Trace(lost, False), tuple(columns))
    losses_of(fitted.model_copy(update={"max_burst": 0}), tuple(columns))
    return fitted


def test_every_key_is_fitted_and_shown():
    assert fit(SHORT).notes == [
        'Fitted to the 10 samples of "t.csv": rate = [0.4, 0.2], mean_burst = [2.0, 2.0], '
        "max_lost = 0, max_burst = 4."
    ]


@pytest.mark.parametrize(
    ("given", "pattern"),
    [
        ({"max_lost": 1}, (1, 1)),
        ({"max_burst": 9}, (0, 9)),
        ({"max_burst": 2}, (1, 2)),
        ({"max_burst": 0}, (2, 0)),
        ({"max_burst": "max"}, (0, "max")),
        ({"max_lost": 0, "max_burst": 1}, (0, 1)),
        ({"reliable": ["a"]}, (0, 2)),
    ],
)
def test_the_pattern_covers_the_trace_around_the_keys_that_are_given(given, pattern):
    fitted = fit(SHORT, **given)
    assert (fitted.max_lost, fitted.max_burst) == pattern


def test_a_given_rate_wins_and_the_fitted_burst_suits_it():
    fitted = fit(SHORT, rate=[0.75, 0.1])
    assert (fitted.rate, fitted.mean_burst) == ([0.75, 0.1], [3.0, 2.0])


def test_a_given_group_is_lost_when_any_of_it_is():
    assert fit(SHORT, groups=[["a", "b"]]).rate == [0.5, 0.5]


def test_a_group_is_fitted_only_on_clear_evidence_and_never_against_the_spec():
    assert fit(PACKETS).groups == [["a", "c"]]
    assert fit({name: column[:11] for name, column in PACKETS.items()}).groups is None
    assert fit(PACKETS | {"c": "0110110011010110"}).groups is None
    assert fit(PACKETS, groups=[]).groups == []
    assert fit(PACKETS, reliable=["c"]).groups is None
    assert fit(PACKETS, rate=[0.1, 0.1, 0.2]).groups is None


def test_a_channel_that_was_never_lost_is_not_called_reliable():
    fitted = fit({"a": "11111111", "b": "11111111"})
    assert (fitted.rate, fitted.reliable, fitted.groups) == ([0.1, 0.1], None, None)
    assert 'never loses "a"' in fitted.notes[1]


def test_a_reliable_channel_that_the_trace_loses_is_pointed_out():
    assert "loses it in 4 of its samples" in fit(SHORT, reliable=["a"]).notes[1]
    assert fit(SHORT, reliable=["a", "b"]).max_burst == 0


def test_a_channel_that_never_arrives_is_refused():
    with pytest.raises(InputError, match='"b" never arrives'):
        fit({"a": "101", "b": "000"})


def test_a_long_trace_gives_back_the_chain_that_made_it():
    made = LossSpec(rate=[0.05, 0.3, 0.05], mean_burst=[3.0, 1.2, 3.0], groups=[["a", "c"]])
    lost = losses_of(made, tuple("abc")).traffic()(np.random.default_rng(0), 1_000_000)
    fitted = fitted_losses(LossSpec(trace="t.csv"), Trace(lost, False), tuple("abc"))
    assert fitted.groups == made.groups
    assert fitted.rate + fitted.mean_burst == pytest.approx(made.rate + made.mean_burst, rel=0.05)


def spec_with(tmp_path, line):
    before, _, after = example_path("dc_motor").read_text().partition("[loss]")
    path = tmp_path / "spec.toml"
    path.write_text(f"{before}[loss]\n{line}\n{after[after.index('[observer]') :]}")
    return path


def test_a_saved_design_shows_the_fit_and_needs_no_trace(tmp_path):
    (tmp_path / "link.csv").write_text("\n".join(map(",".join, zip(*SHORT.values(), strict=True))))
    spec = read_spec(spec_with(tmp_path, 'trace = "link.csv"'))
    (tmp_path / "link.csv").unlink()
    write_design(design_observer(spec), tmp_path / "design.json")
    design = read_design(tmp_path / "design.json")
    assert (design.spec, design.losses.max_burst) == (spec, 4)
    assert "taken in order" in spec.loss.notes[1]
    assert set(spec.loss.notes) <= set(design.notes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('trace = "absent.csv"', "absent.csv: No such file"),
        ('trace = "a\\u0000"', "cannot be a file's name"),
        ("trace = 3", "loss.trace must be a file's name"),
        ("trace = {notes = []}", "loss.trace must be a file's name"),
    ],
)
def test_a_trace_that_cannot_be_read_is_never_taken_for_no_losses(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read_spec(spec_with(tmp_path, line))
