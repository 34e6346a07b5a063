import pytest

from swobs.hil.pacing import Pacer


def paced(round_trips, dt=0.01, woken_early=0.0):
    """Return when each sample went out, which were late, and the count."""
    now = [100.0]

    def sleep(seconds):
        now[0] += max(seconds - woken_early, 5e-7)

    pacer, sent, late = Pacer(dt, lambda: now[0], sleep), [], []
    now[0] = 500.0  # the build and the handshake are not part of the run
    for seconds in round_trips:
        pacer.wait()
        sent.append(now[0] - 500)
        now[0] += seconds
        late.append(pacer.answered())
    return sent, late, pacer.deadlines()


@pytest.mark.parametrize(("dt", "woken_early"), [(0.01, 0), (0.01, 1e-5), (2.5, 0)])
def test_samples_go_out_every_dt_with_no_drift(dt, woken_early):
    sent, _, deadlines = paced([0.003, 0.0099] * 200, dt, woken_early)
    assert sent == pytest.approx([k * dt for k in range(400)], abs=1e-6)
    assert (deadlines.missed, deadlines.worst_round_trip) == (0, pytest.approx(0.0099))


def test_one_slow_reply_makes_steps_late_until_the_run_has_caught_up():
    sent, late, deadlines = paced([0.002, 0.029, 0.002, 0.002, 0.002, 0.002])
    assert sent == pytest.approx([0, 0.01, 0.039, 0.041, 0.043, 0.05], abs=1e-6)
    assert late == [False, True, True, True, False, False]
    assert (deadlines.missed, deadlines.worst_round_trip) == (3, pytest.approx(0.029))


def test_a_line_slower_than_dt_misses_every_deadline():
    assert paced([0.0101] * 50)[2].missed == 50
