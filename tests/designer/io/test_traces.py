import re

import numpy as np
import pytest

from support.designs import example_path
from swobs.designer.errors import InputError
from swobs.designer.io.design_file import read_design, write_design
from swobs.designer.io.spec_file import read_spec
from swobs.designer.io.trace_fit import fit_losses
from swobs.designer.io.traces import LossTrace, read_trace
from swobs.designer.model.losses import resolve_losses
from swobs.designer.model.uncovered import describe_uncovered
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import LossSpec

SHORT = {"a": "1000110111", "b": "1110011111"}
PACKETS = {"a": "0110110011010111", "b": "0111111111111111", "c": "0110110011010111"}


def fit(columns, **given):
    lost = np.array([[digit == "0" for digit in column] for column in columns.values()]).T
    fitted = fit_losses(LossSpec(trace="t.csv", **given), LossTrace(lost, False), tuple(columns))
    resolve_losses(fitted.model_copy(update={"max_burst": 0}), tuple(columns))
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
    lost = resolve_losses(made, tuple("abc")).traffic()(np.random.default_rng(0), 1_000_000)
    fitted = fit_losses(LossSpec(trace="t.csv"), LossTrace(lost, False), tuple("abc"))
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


def trace_of(tmp_path, content, channels=("left", "right wheel")):
    path = tmp_path / "link.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(path, channels)


@pytest.mark.parametrize(
    ("content", "by_position"),
    [
        ("left,right wheel\n1,0\n1,1\n", False),
        ("time,right wheel,left,remark\n0.0,0,1,gone\n0.1,1,1\n", False),
        ("\ufeff\r\n Left ; RIGHT_WHEEL ;\r\n1,0;0,0;\r\n\r\n1,0;1,0;\r\n;;\r\n", False),
        ("left\tright wheel\nTRUE\tFALSE\n1.0\t1e0".encode("utf-16"), False),
        ('"left","right wheel"\r"1","0"\r1,1\r', False),
        ("radio 1,radio 2\n1,0\n1,1\n", True),
        ("1,0\n1,1\n", True),
        ("1  0\n1  1\n", True),
    ],
)
def test_the_same_trace_is_read_in_any_usual_form(tmp_path, content, by_position):
    trace = trace_of(tmp_path, content)
    assert (trace.lost.tolist(), trace.by_position) == (
        [[False, True], [False, False]],
        by_position,
    )


def test_one_column_may_have_a_space_in_its_title(tmp_path):
    assert trace_of(tmp_path, "a b\n0\n1\n", ("a b",)).lost.tolist() == [[True], [False]]


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    assert trace_of(tmp_path, "V,v\n0,1\n", ("v", "V")).lost.tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no samples"),
        ("left,right wheel\n", "holds no samples"),
        ("left,rihgt\n1,1\n", 'no columns titled "right wheel"'),
        ("left,left,right wheel\n1,1,1\n", '2 columns titled "left"'),
        (
            "t,a,b\n0,1,1\n",
            "row 1 names none of the outputs, and does not have one column for each",
        ),
        ("left,right wheel\n1,1\n\n1,2\n", r'row 4, column 2 \("right wheel"\) holds "2"'),
        ("left,right wheel\n1,nan\n", 'row 2, column 2.*holds "nan"'),
        ("1,x\n1,1\n", 'row 1, column 2 holds "x"'),
        ("left,right wheel\n1\n", "row 2, column 2.*is empty"),
        ("left,right wheel\n1,1\n,\n1,1\n", "row 3 is empty"),
        ("left,right wheel\n1,1,0\n", "row 2 has 3 cells"),
        ('left,right wheel\n"1"1,1\n', "row 2 is not valid CSV"),
        (b"left,right wheel\n1,\xe9\n", 'row 2, column 2.*holds "é"'),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        trace_of(tmp_path, content)


def test_a_blank_line_in_a_lone_column_could_be_a_loss_and_is_not_skipped(tmp_path):
    assert len(trace_of(tmp_path, "a\n1\n0\n\n", ("a",)).lost) == 2
    with pytest.raises(InputError, match="row 3 is empty"):
        trace_of(tmp_path, "a\n1\n\n1\n", ("a",))


@pytest.mark.parametrize(
    "content",
    [
        "time,left,u,right wheel\n0,0,7,\n1,,7,\n2,0.25,7,1\n3,nan,7,0\n",
        "left;right wheel;remark\nm;m/s;\n0;#N/A;a\n;;\n0,25;1;\n-inf;0;b\n;;\n",
        "left,right wheel\n0,\n,\n0.0,0\nNaN,0\n",
        "u,left,right wheel\n1,0,\n1,,\n1,1,1\n1,,0\n",
        "u,left,right wheel\n-,-,-\n1,0,-\n1,-,-\n1,1,1\n1,-,0\n",
        "time,left,right wheel\n-,-,-\n0,0.5,-\n1,-,-\n2,1,1\n3,-,0\n",
    ],
)
def test_in_a_log_a_gap_is_a_loss_and_a_zero_is_not(tmp_path, content):
    (tmp_path / "log.csv").write_text(content)
    trace = read_trace(tmp_path / "log.csv", ("left", "right wheel"), ("u",))
    assert trace.lost.astype(int).tolist() == [[0, 1], [1, 1], [0, 0], [1, 0]]
    assert "is a log" in trace.remarks[0]


def test_dashes_under_the_outputs_alone_are_a_lost_sample(tmp_path):
    trace = trace_of(tmp_path, "left,right wheel\n-,-\n0.5,2\n")
    assert trace.lost.tolist() == [[True, True], [False, False]]


def test_a_log_may_have_no_loss(tmp_path):
    assert not trace_of(tmp_path, "left,right wheel\n0,0.5\n1,-2\n0,3\n").lost.any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("left,right wheel\n255,0\n0,255\n", 'row 2, column 1.*holds "255"'),
        ("left,right wheel\n1,0\n,1\n0,\n", "row 3, column 1.*is empty.*Or give a log"),
        ("left,right wheel\n0.5,\n0.7,error\n", 'row 3, column 2.*holds "error"'),
        ("left,right wheel\n0.5,\n0.7\n", "row 3, column 2.*is empty"),
        ("0.5,0.6\n0.7,\n", 'row 1, column 1 holds "0.5"'),
    ],
)
def test_what_could_be_either_flags_or_a_log_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        trace_of(tmp_path, content)


def test_rows_that_are_left_out_are_pointed_out(tmp_path):
    rows = "".join(f"{time},1,0\n" for time in (0, 1, 2, 3, 50, 51))
    assert "by up to 47 rows" in trace_of(tmp_path, f"Time,left,right wheel\n{rows}").remarks[0]


def stated_share(column, **given):
    fitted = fit({"a": column}, **given)
    return describe_uncovered(resolve_losses(fitted, ("a",)), fitted)


ONE_OUTAGE = "1111111110" * 2905 + "11" + "0" * 948


def test_the_share_beyond_the_limits_is_counted_in_the_trace():
    assert stated_share(ONE_OUTAGE, max_lost=0, max_burst=48) == (
        "Typical losses go beyond these limits in 3% of samples (about 1 sample in 33), as counted "
        "in the trace: 900 of its 30,000 samples. Its longest burst is 948."
    )


@pytest.mark.parametrize("column", [ONE_OUTAGE, "1000" * 500])
def test_a_chain_that_the_trace_belies_gives_no_figure(column):
    assert stated_share(column).startswith(f"None of the trace's {len(column):,} samples")


def test_a_chain_that_fits_the_trace_tells_what_a_longer_one_would_hold():
    column = "".join(map(str, np.random.default_rng(0).binomial(1, 0.5, 30_000)))
    one_in = re.search(r"1 sample in ([\d,]+)", stated_share(column, max_lost=0, max_burst=19))[1]
    assert int(one_in.replace(",", "")) == pytest.approx(2**20, rel=0.3)
