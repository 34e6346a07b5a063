import numpy as np
import pytest

from support.logs import plant_with, read
from swobs import InputError


def log_at(times, title="time", dt=1.0, **options):
    rows = "".join(f"{time};1;2;3\n" for time in times)
    return read(f"{title};u;a;b\n{rows}", plant_with(dt=dt), **options)[1]


@pytest.mark.parametrize(
    ("title", "times", "dt"),
    [
        ("t", [-1, 0, 1], 1),
        ("Time (ms)", [10, 20, 30], 0.01),
        ("timeStamp_us", [1_700_000_000_000_000 + 250 * k for k in range(3)], 250e-6),
        ("Zeit [min]", ["0,5", "1", "1,5"], 30),
        ("time", ["23:59:59.5", "00:00:00", "00:00:00.5"], 0.5),
        ("time", ["59:59.8", "59:59.9", "00:00.0"], 0.1),
        ("time", ["12/31/2023 11:59:59 PM", "01/01/2024 12:00:00 AM"], 1),
        ("time", ["29.02.2024 23:59:59,5", "01.03.2024 00:00:00,0"], 0.5),
        ("timestamp", ["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00"], 1),
        ("time", [7], 1),
    ],
)
def test_a_time_that_agrees_with_dt_is_kept_as_written(title, times, dt):
    log = log_at(times, title, dt)
    assert (log.notes, log.gaps, log.times.name) == ([], 0, title)
    assert log.times.to_list() == [str(time).replace(",", ".") for time in times]


@pytest.mark.parametrize("rows", [2, 10, 5000])
@pytest.mark.parametrize("period", [3, 1.2, 0.5, 60])
def test_a_log_of_another_period_does_not_pass(period, rows):
    with pytest.raises(InputError, match=rf"row 3 .* {period} s apart, but plant\.dt is 1 s"):
        log_at(period * np.arange(rows))


def test_a_unit_is_taken_from_the_title_or_the_row_below_or_else_is_noted():
    assert "was read as milliseconds" in log_at([0, 1000, 2000]).notes[0]
    assert len(read("time,u,a,b\nmin,V,V,V\n0,1,2,3\n1,1,2,3\n", plant_with(dt=60))[1].notes) == 1
    for title, period in (("time", 3000), ("time (s)", 1000), ("time (min)", 1)):
        with pytest.raises(InputError, match=r"but plant\.dt is 1 s"):
            log_at(period * np.arange(5), title)


def test_gaps_are_counted_and_placed_despite_jitter():
    ticks = np.delete(np.arange(20_000), [10, 500, 501, 502, 19_998])
    log = log_at(ticks + np.random.default_rng(0).uniform(-0.1, 0.1, len(ticks)).round(3))
    (note,) = log.notes
    assert log.gaps == 3
    assert "about 5 of the samples missing" in note
    assert all(f"before row {row}" in note for row in (12, 501, 19_996))


def test_a_late_row_is_no_gap_if_the_clock_catches_up():
    times = np.arange(100.0)
    times[50:52] = 51.6, 51.8
    assert log_at(times).notes == []


def test_a_coarse_clock_is_judged_over_its_ticks():
    seconds = np.arange(3, 400) // 10
    assert log_at(seconds, dt=0.1).gaps == 0
    with pytest.raises(InputError, match=r"0\.1 s apart"):
        log_at(seconds, dt=1)


@pytest.mark.parametrize(
    ("steps", "note"),
    [
        ([1.03] * 100, "1.03 s apart on average"),
        ([1] * 50 + [0] + [1] * 500, "same time as the row above: 1"),
        ([1] * 1024 + [0.5] * 80 + [1] * 9000, "From about row 1027 the rows are 0.5 s apart"),
    ],
)
def test_a_smaller_fault_is_noted(steps, note):
    assert note in " ".join(log_at(np.cumsum([0, *steps])).notes)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 1, 0], 'row 4: column "time" holds "0", which is before the "1"'),
        ([0, "", 2], 'row 3: column "time" holds "", but every row needs a time'),
        ([0, "=1+1", 2], r'row 3: column "time" holds "=1\+1"'),
        (["12:00:00", "=A1:B2"], 'row 3: column "time" holds "=A1:B2"'),
    ],
)
def test_a_bad_time_is_refused_unless_the_column_is_ignored(times, message):
    with pytest.raises(InputError, match=message):
        log_at(times)
    assert log_at(times, columns={"time": ""}).times is None


def test_another_title_is_a_time_only_on_request():
    assert log_at([0, 3, 6], "T").times is None
    with pytest.raises(InputError, match="3 s apart"):
        log_at([0, 3, 6], "T", columns={"time": "T"})
