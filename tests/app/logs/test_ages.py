import numpy as np
import pytest

from support.traffic import Rig
from swobs import InputError
from swobs._logs.reading import Log
from swobs.designer.model.ages import UNKNOWN_AGE
from swobs.designer.model.samples import concatenate_samples

RIG = Rig(
    {"dt": 0.01, "A": [[1]], "C": [[1], [1]], "outputs": ["seen", "near"]},
    sensor=[
        {"name": "camera", "outputs": ["seen"], "delay": [0.02, 0.07]},
        {"name": "sonar", "outputs": ["near"], "delay": 0.03},
    ],
)


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    log = Log(tmp_path / "log.csv", RIG.plant, sensors=RIG.sensors, **options)
    return concatenate_samples(log), log.notes


@pytest.mark.parametrize("comment", ["", "# which the fast parser declines\n"])
def test_ages_are_rounded_to_samples_and_count_only_where_the_sensor_arrived(tmp_path, comment):
    rows = ["1,1,0.07", "1,1,0.024", ",1,0.05", ",1,", "1,1,", "1,1,-0.02", "1,1,inf", "1,1,50"]
    samples, notes = read(tmp_path, "seen,near,camera_age\n" + comment + "\n".join(rows) + "\n")
    np.testing.assert_equal(samples.age, {"camera_age": [7, 2, 0, 0, *[UNKNOWN_AGE] * 3, 5000]})
    assert not notes


def test_ages_may_have_another_title(tmp_path):
    samples, _ = read(tmp_path, "lag,seen,near\n0.03,1,2\n", columns={"camera_age": "lag"})
    assert (samples.y.tolist(), samples.age["camera_age"].tolist()) == ([[1, 2]], [3])


def test_a_log_with_no_ages_is_refused_with_the_ways_out(tmp_path):
    with pytest.raises(InputError, match=r'"camera" varies.*camera_age=TITLE.*one fixed delay'):
        read(tmp_path, "seen,near\n1,2\n")
