import numpy as np
import pytest

from benchmarks.step_cost import meter
from benchmarks.step_cost.image import DoesNotFitError, build_image, run_tool
from benchmarks.step_cost.meter import floor_cycles, step_cost
from benchmarks.step_cost.runs import execute
from benchmarks.step_cost.targets import M0, M4F, UNO
from benchmarks.step_cost.workload import tours
from support.designs import design_of
from support.tools import require
from swobs.codegen.c.emit import emit
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype, output_dtype
from swobs.designer.errors import CheckError


def run_assembly(lines, target, folder):
    """Run the lines as the body of a step, through all that measures a generated one."""
    require(target.compiler)
    program = lower(design_of("dense"))
    start = "" if target == UNO else ".syntax unified\n.thumb\n"
    source = f"{start}.global dense_init, dense_step\n"
    for name, body in (("init", ["ret" if target == UNO else "bx lr"]), ("step", lines)):
        source += "\n".join([f".type dense_{name}, %function", f"dense_{name}:", *body, ""])
    files = {"dense.h": emit(program).header, "dense.s": source}
    image = build_image(program, files, target, [], folder)
    return image, execute(image, target, [np.zeros(2, input_dtype(program))], output_dtype(program))


HAND_COUNTED = {
    "arithmetic": [
        ("vmul.f32 s0, s1, s2", 1),
        ("vadd.f32 s0, s1, s2", 1),
        ("vmla.f32 s0, s1, s2", 3),
        ("vnmls.f32 s0, s1, s2", 3),
        ("vfma.f32 s0, s1, s2", 3),
        ("vnmul.f32 s0, s1, s2", 1),
        ("vdiv.f32 s0, s1, s2", 14),
        ("vsqrt.f32 s0, s1", 14),
        ("bx lr", 3),
    ],
    "loads and stores": [
        ("vldr s0, [r1]", 2),
        ("ldrb r3, [r2]", 1),
        ("vstr s0, [r0]", 1),
        ("adds r3, #1", 1),
        ("str r3, [r0]", 2),
        ("ldrd r2, r3, [r0]", 3),
        ("vldmia r0, {s0-s2}", 4),
        ("bx lr", 3),
    ],
    "transfers": [
        ("push {r4-r6, lr}", 5),
        ("vpush {d8-d9}", 5),
        ("vpop {d8-d9}", 5),
        ("pop {r4-r6, pc}", 5 + 2),
    ],
    "branches": [
        ("movs r3, #4", 1),
        ("1: subs r3, #1", 4),
        ("bne 1b", 3 * 3 + 1),
        ("cbz r3, 2f", 3),
        ("vdiv.f32 s0, s1, s2", 0),
        ("2: b 3f", 3),
        ("3: ite eq", 1),
        ("moveq r0, #1", 1),
        ("movne r0, #2", 1),
        ("bx lr", 3),
    ],
}


@pytest.mark.parametrize("name", HAND_COUNTED)
def test_model_cycles_equal_a_count_by_hand(name, tmp_path):
    lines, cycles = zip(*HAND_COUNTED[name], strict=True)
    _, result = run_assembly(lines, M4F, tmp_path)
    assert result.counts == [sum(cycles)] * 2
    listed = [int(line.split()[2]) for line in result.listing.splitlines()[1:-1]]
    assert listed == [each for each in cycles if each]


def test_the_stack_is_that_of_the_step_alone(tmp_path):
    lines, _ = zip(*HAND_COUNTED["transfers"], strict=True)
    assert run_assembly(lines, M4F, tmp_path)[1].stack == 4 * 4 + 2 * 8


def test_the_m0_counts_instructions_and_bytes(tmp_path):
    lines = ["push {r4, r5, lr}", "movs r3, #5", "1: subs r3, #1", "bne 1b", "pop {r4, r5, pc}"]
    image, result = run_assembly(lines, M0, tmp_path)
    assert result.counts == [2 + 5 * 2 + 1] * 2
    assert (result.stack, image.flash) == (12, 2 + 5 * 2)


def test_the_uno_counts_the_cycles_of_its_data_sheet(tmp_path):
    require("simavr")
    lines = ["ldi r24, 3", "push r24", "1: dec r24", "brne 1b", "pop r24", "ret"]
    _, result = run_assembly(lines, UNO, tmp_path)
    assert result.counts == [1 + 2 + 3 * 1 + (2 + 2 + 1) + 2 + 4] * 2
    assert result.stack == 1


@pytest.mark.parametrize("lines", [["ret", ".space 33000"], ["1: push r1", "rjmp 1b"]])
def test_too_much_flash_or_stack_does_not_fit_the_uno(lines, tmp_path):
    require("simavr")
    with pytest.raises(DoesNotFitError):
        run_assembly(lines, UNO, tmp_path)


def test_the_floor_counts_each_coefficient_but_zeros_and_ones():
    A, Bd, B, C, K = 4 * 4, 4, 4, 3 * 4, 5 * 3
    assert floor_cycles(design_of("dense")) == 3 * (A + Bd + B + C + K)


def test_the_tours_try_every_loss_set_with_every_history_and_outlast_a_burst():
    design = design_of("dense")
    last_set = np.tile(np.arange(8), (8, 1))
    tried, masks = set(), []
    for tour in tours(design.model_copy(update={"memory": last_set})):
        tried |= set(zip([0, *tour], tour, strict=False))
        masks.append("".join("b" if each.bit_count() > 1 else "." for each in tour))
    assert len(tried) == 8 * 8
    assert any("b" * (design.losses.max_burst + 1) in each for each in masks)


def test_a_generated_step_costs_more_than_its_floor():
    require(M4F.compiler)
    design = design_of("dense")
    cost = step_cost(design)
    assert floor_cycles(design) < cost.mean <= cost.worst
    assert 0 < cost.tables < cost.flash


@pytest.mark.parametrize(("plant", "limit"), [("dense", 215), ("aircraft", 240)])
def test_the_step_meets_its_target(plant, limit, tmp_path):
    require(M4F.compiler)
    if not run_tool([M4F.compiler, "-dumpversion"], tmp_path).startswith(b"12."):
        pytest.skip("the counts are those of GCC 12")
    assert step_cost(design_of(plant)).worst <= limit


def test_a_fault_takes_the_shortcut_and_then_the_careful_way():
    require(M4F.compiler)
    design = design_of("dense")
    assert step_cost(design, faults=True).worst > 2 * floor_cycles(design) > step_cost(design).worst


def test_a_step_that_computes_something_else_is_not_measured(monkeypatch):
    require(M4F.compiler)
    design = design_of("dense")
    other = emit(lower(design.model_copy(update={"K": design.K / 2})))
    monkeypatch.setattr(meter, "emit", lambda program: other)
    with pytest.raises(CheckError, match="differs on the Cortex-M4F"):
        step_cost(design)
