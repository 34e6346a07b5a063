"""Noise between the host and an emulated UART."""

import numpy as np

from support.boards import aircraft, require_board, rough_records
from support.lines import Noise, relayed
from support.programs import computing
from support.sessions import play
from swobs.codegen.ir import Sum, Term, Vector
from swobs.codegen.records import input_dtype, output_dtype
from swobs.hil.boards import find_board
from swobs.hil.build import build_firmware
from swobs.hil.connection import run_emulator
from swobs.hil.ports import open_port

UNO, UNO_BUFFER_BYTES = find_board("uno"), 63


def play_through_noise(board_port, program, records):
    with relayed(board_port, Noise(1, 1e-3), Noise(2, 1e-3)) as url, open_port(url) as port:
        return play(port, program, records)


def test_messages_longer_than_the_unos_buffer(tmp_path):
    require_board(UNO)
    u, x = (Vector(name, tuple(f"{name}{i}" for i in range(32))) for name in "ux")
    program = computing((u,), (x,), Sum(x[:], (Term(np.eye(32), x[:]), Term(np.eye(32), u[:]))))
    records = np.zeros(20, input_dtype(program))
    records["u"] = np.random.default_rng(0).normal(size=records["u"].shape)
    assert min(records.itemsize, output_dtype(program).itemsize) > 2 * UNO_BUFFER_BYTES
    with run_emulator(UNO, build_firmware(program, UNO, tmp_path).elf) as port:
        clean = play(port, program, records, patient=True)
        assert (clean.counts, clean.session.self_test.flaws) == ((20, 0, 0), ())
        steps, mismatches, retries = play_through_noise(port, program, records).counts
    assert (steps, mismatches) == (20, 0)
    assert retries > 5


def test_qemu_over_tcp(netduino_elf):
    with run_emulator(find_board("netduinoplus2"), netduino_elf) as port:
        steps, mismatches, retries = play_through_noise(port, aircraft(), rough_records(200)).counts
    assert (steps, mismatches) == (200, 0)
    assert retries > 20
