"""The stack that a board reports, against a step whose frame has as many bytes as `lost` says."""

import pytest

from support.boards import aircraft, rough_records
from support.sessions import started
from support.tools import require
from swobs.hil.link import Link
from swobs.hil.session import Session

PLANTED = r"""{
    volatile uint8_t frame[sample.lost];
    for (uint32_t i = 0; i < sample.lost; i++) frame[i] = 0;
}"""
EDIT = ("src/observer/swobs_harness.c", r"status = aircraft_step\(.*;", PLANTED, 1)


@pytest.mark.parametrize(
    ("board", "tools"),
    [("netduinoplus2", ["arm-none-eabi-gcc", "qemu-system-arm"]), ("native", ["cc"])],
)
def test_stack_is_that_of_the_deepest_step_or_else_unknown(tmp_path, board, tools):
    require(*tools)
    record = rough_records(3)[:1]

    def stack_after(session, *frames):
        for record["lost"] in frames:
            session.step(record.tobytes())
        return session.stack_bytes()

    with started(aircraft(), board, tmp_path, EDIT) as port:
        session = Session(Link(port, board), aircraft())
        assert session.stack_bytes() is None
        assert 608 <= stack_after(session, 608) <= 608 + 48
        assert 1600 <= stack_after(session, 1600, 16) <= 1600 + 48
        assert stack_after(session, 20_000, 16) is None
        assert 608 <= stack_after(Session(Link(port, board), aircraft()), 608) <= 608 + 48
