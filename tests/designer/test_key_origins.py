"""A refusal says where each value came from that it rests on, and that the user did not write."""

import numpy as np
import pytest

import swobs

HIDDEN = "A = [[1, 0], [0, 0.5]]\nC = [[0, 1]]"
TWO_SENSORS = "A = [[1, 0], [0, 0.5]]\nC = [[1, 0], [0, 1]]"


@pytest.fixture
def refusal(tmp_path):
    def refuse(text):
        path = tmp_path / "spec.toml"
        path.write_text(f'name = "p"\n[plant]\ntime = "discrete"\ndt = 1\n{text}\n')
        with pytest.raises(swobs.SwobsError) as caught:
            swobs.design_observer(swobs.read_spec(path))
        return str(caught.value)

    return refuse


def test_the_method_that_auto_took_is_explained(refusal):
    schedule = f"{HIDDEN}\n[loss]\nperiods = [2]"
    assert '"auto" took the method "multirate", because the spec has loss.periods' in refusal(
        schedule
    )
    assert "auto" not in refusal(f'{schedule}\n[observer]\nmethod = "multirate"')


def test_the_last_method_that_auto_tried_is_explained(refusal):
    text = "A = [[0.5]]\nC = [[1]]\n[loss]\nmax_lost = 1\n[observer]\npole_radius = 0.1"
    assert '"auto" tried "luenberger" last' in refusal(text)


def test_a_key_that_was_fitted_names_its_trace(refusal, tmp_path):
    (tmp_path / "trace.csv").write_text("y1,y2\n" + "1,1\n0,1\n1,1\n1,0\n" * 20)
    message = refusal(f'{TWO_SENSORS}\n[loss]\ntrace = "trace.csv"\nmax_lost = 1')
    assert 'Fitted to the 80 samples of "trace.csv": rate = ' in message


def test_a_default_is_called_one(refusal):
    plant = "A = [[0.5]]\nC = [[1], [1]]\nBd = [[1]]"
    renewal = f'{plant}\n[observer]\nmethod = "renewal"'
    assert "The spec leaves out loss.rate, so it is 0." in refusal(renewal)
    assert "leaves out" not in refusal(f"{renewal}\n[loss]\nrate = 0")
    aliased = "A = [[0, 1], [1, 0]]\nC = [[1, 0]]\n[loss]\nperiods = [2]"
    assert "The spec leaves out loss.offsets, so it is 0." in refusal(aliased)


def test_a_matrix_from_a_model_file_names_the_file(refusal, tmp_path):
    np.savez(tmp_path / "model.npz", A=[[0.5]], C=[[1.0]], Bd=[[1.0, 2.0]])
    message = refusal('file = "model.npz"\n[observer]\nmethod = "do"')
    assert f"plant.Bd came from {tmp_path / 'model.npz'}." in message
