import os
import select

from swobs.hil.processes import supervised_process


def test_grandchildren_end_with_the_block():
    reading, writing = os.pipe()
    with supervised_process(["sh", "-c", "sleep 60 & echo started; wait"], stdout=writing):
        os.close(writing)
        assert os.read(reading, 100) == b"started\n"
    # The pipe ends only when `sleep`, which holds it open, has ended.
    assert select.select([reading], [], [], 10)[0]
    assert os.read(reading, 100) == b""
    os.close(reading)
