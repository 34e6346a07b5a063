from dataclasses import replace

import pytest

from benchmarks.step_cost import late_samples
from benchmarks.step_cost.cortex_m import CortexM
from benchmarks.step_cost.image import read_elf, run_tool
from benchmarks.step_cost.longest_path import longest_path
from benchmarks.step_cost.targets import M4F
from support.designs import design_of
from support.tools import require
from swobs.designer.errors import CheckError

_BUILD = "-O3 unfused unrolled fast-math"


def test_the_worst_step_is_five_times_cheaper_than_a_replay():
    require(M4F.compiler)
    found = late_samples.compare_with_replay(design_of("camera_cart"), [_BUILD], steps=200)
    assert found.generated.worst <= found.bound < found.replays[_BUILD].worst / 5


def test_a_filter_that_does_not_go_back_is_not_measured(tmp_path, monkeypatch):
    require(M4F.compiler)
    text = late_samples.REPLAY.sources[0].read_text()
    (tmp_path / "replay.c").write_text(text.replace("age = ages[channel]", "age = 0"))
    prompt = replace(late_samples.REPLAY, sources=(tmp_path / "replay.c",))
    monkeypatch.setattr(late_samples, "REPLAY", prompt)
    with pytest.raises(CheckError, match="is off by"):
        late_samples.compare_with_replay(design_of("camera_cart"), [_BUILD], steps=200)


def test_the_longest_path_is_that_of_the_dearest_argument(tmp_path):
    require(M4F.compiler)
    (tmp_path / "f.s").write_text("""
        .syntax unified
        .global f
    f:  push {r4, lr}
        cbz r0, 1f
        cmp r0, #1
        it eq
        popeq {r4, pc}
        bl g
    1:  pop {r4, pc}
    g:  vdiv.f32 s0, s0, s1
        bx lr
    """)
    run_tool([M4F.compiler, *M4F.flags, "-nostdlib", "-Wl,-e,f", "f.s", "-o", "f.elf"], tmp_path)
    elf = read_elf(tmp_path / "f.elf")
    cpu, start = CortexM(elf), elf.symbols["f"].start
    cycles = [cpu.model_cycles(cpu.call(start, argument)) for argument in range(3)]
    assert max(cycles[:2]) < cycles[2] == longest_path(cpu, start)
