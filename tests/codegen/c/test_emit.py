"""The C as a whole: under each compiler, and beside other code."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.c import M4F, STRICT, UNO, attempt, output_of, run_main, run_records, write_c
from support.designs import design_of
from support.made_up import made_up_design
from support.programs import cart
from swobs.codegen.c.emit import emit
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype

FUSED = re.compile(rb"\b(vfn?m[as]|fn?madd|fn?msub|fml[as])")
RV32 = ["riscv64-unknown-elf-gcc", "-march=rv32imafc", "-mabi=ilp32f", "-ffreestanding"]
CLANG_ARM64 = ["clang", "--target=aarch64-none-elf", "-ffreestanding"]
COMPILERS = {
    "gcc": ["gcc", "-std=c99"],
    "clang": ["clang", "-std=c99"],
    "m4f": [*M4F, "-std=c99"],
    "uno": [*UNO, "-std=c99"],
    "rv32": [*RV32, "-std=c99"],
    "g++": ["g++", "-xc++", "-std=c++11"],
    "clang++": ["clang++", "-xc++", "-std=c++11"],
}


@pytest.mark.parametrize("compiler", COMPILERS)
def test_no_compiler_warns(compiler, tmp_path):
    programs = [cart(inputs=()), lower(design_of("aircraft"))]
    if compiler != "uno":
        programs.append(cart("wide", "float64"))
    sources = [write_c(program, tmp_path) for program in programs]
    output_of(tmp_path, *COMPILERS[compiler], *STRICT, "-O2", "-c", *sources, "swobs_harness.c")


def test_lines_fit_the_page():
    long = tuple(f"the {side} wheel's speed as the encoder on its axle sees it" for side in "ab")
    for program in (lower(design_of("aircraft")), cart(states=long, remark="word " * 99)):
        code = emit(program)
        assert max(map(len, (code.header + code.source).splitlines())) <= 100


@pytest.mark.parametrize("number_type", ["float32", "float64"])
@pytest.mark.parametrize("flags", [["-O0", "-fsanitize=address,undefined"], ["-Ofast"]])
def test_the_c_equals_the_reference(number_type, flags, tmp_path):
    program = cart(number_type=number_type)
    random = np.random.default_rng(0)
    records = np.zeros(500, input_dtype(program))
    records["u"] = random.normal(size=(500, 1))
    spoiled = random.choice([1, np.nan, np.inf, -np.inf], (500, 2), p=[0.7, 0.1, 0.1, 0.1])
    records["y"] = random.normal(size=(500, 2)) * spoiled
    records["lost"] = random.integers(2**32, size=500)
    expected = Reference(program).run(records)
    assert set(expected["status"]) == {0, 1, 2, 3}
    assert run_records(program, records, tmp_path, *flags).tobytes() == expected.tobytes()


@pytest.mark.parametrize(
    "command",
    [[*M4F, "-O2"], [*M4F, "-Ofast"], [*M4F, "-Os", "-ffp-contract=fast"], [*CLANG_ARM64, "-O2"]],
)
def test_the_guard_and_nothing_else_keeps_products_from_being_fused(command, tmp_path):
    source = tmp_path / write_c(cart(), tmp_path)
    assert not FUSED.search(output_of(tmp_path, *command, "-S", "-o-", source))
    source.write_text(re.sub("#pragma.*", "", source.read_text()))
    assert FUSED.search(output_of(tmp_path, *command, "-S", "-o-", source))


def test_the_guard_holds_when_the_linker_optimises_across_files(tmp_path):
    sources = [write_c(cart(), tmp_path), "swobs_harness.c"]
    kept = [f"-Wl,-u,swobs_harness_{name}" for name in ("load", "step", "store")]
    output_of(tmp_path, *M4F, "-Ofast", "-flto", "-nostartfiles", *kept, *sources, "-o", "all.elf")
    listing = output_of(tmp_path, "arm-none-eabi-objdump", "-d", "all.elf")
    assert b"vmul" in listing
    assert not FUSED.search(listing)


def test_the_example_in_the_manual_compiles(tmp_path):
    write_c(lower(design_of("aircraft")), tmp_path)
    manual = (Path(__file__).parents[3] / "docs" / "c-api.md").read_text(encoding="utf-8")
    (tmp_path / "manual.c").write_text(manual.split("```c")[1].split("```")[0])
    output_of(tmp_path, "gcc", "-std=c99", *STRICT, "-c", "manual.c")


def test_a_step_makes_no_call_despite_the_guard_but_after_a_fault(tmp_path):
    source = write_c(lower(design_of("aircraft")), tmp_path)
    step = output_of(tmp_path, *M4F, "-O2", "-S", "-o-", source).split(b"aircraft_step:")[1]
    assert re.findall(rb"\tb\w*\taircraft_(\w+)", step) == [b"guarded_step"]


@pytest.mark.parametrize(
    ("command", "copies"),
    [
        ([*M4F, "-O2"], 2),
        ([*M4F, "-O2", "-DSWOBS_SHORTCUT=0"], 1),
        ([*M4F, "-Os"], 1),
        ([*M4F, "-Os", "-DSWOBS_SHORTCUT=1"], 2),
        (["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-O2"], 1),
    ],
)
def test_the_shortcut_takes_flash_only_where_it_pays(command, copies, tmp_path):
    source = write_c(lower(made_up_design(plain=True)), tmp_path)
    assembly = output_of(tmp_path, *command, "-fno-inline", "-S", "-o-", source)
    before, step = assembly.split(b"made_up_step:")
    assert [bool(re.search(rb"vmul|_fmul", each)) for each in (before, step)].count(True) == copies


@pytest.mark.parametrize(
    ("number_type", "command", "complaint"),
    [
        ("float64", UNO, b"double is not 64 bits wide"),
        ("float64", ["gcc", "-fsingle-precision-constant"], b"swobs_constants_are_double"),
        ("float32", ["clang", "-ffast-math"], b"-fno-fast-math"),
        ("float32", ["clang", "--target=i386-elf", "-mno-sse", "-ffreestanding"], b"excess"),
    ],
)
def test_a_build_that_would_give_other_bits_is_refused(number_type, command, complaint, tmp_path):
    done = attempt(tmp_path, *command, "-c", write_c(cart(number_type=number_type), tmp_path))
    assert done.returncode != 0
    assert complaint in done.stderr


def test_an_avr_keeps_nothing_in_ram(tmp_path):
    output_of(tmp_path, *UNO, "-Os", "-c", write_c(cart(), tmp_path))
    sections = output_of(tmp_path, "avr-size", "-A", "cart.o").decode()
    sizes = {name: int(size) for name, size in re.findall(r"^\.(\S+) +(\d+)", sections, re.M)}
    assert sizes["progmem.data"] == 3 * 3 * 4 + 4 + 3 * 20  # gains, rows, and saved members
    assert not any(size for name, size in sizes.items() if re.match("data|rodata|bss", name))


def test_a_simulated_avr_reads_its_tables_and_gets_the_same_bits(tmp_path):
    program = cart()
    records = np.array([((0.3,), (k / 7, -k / 3), k) for k in range(8)], input_dtype(program))
    (tmp_path / "main.c").write_text(f"""
        #include <avr/io.h>
        #include <avr/sleep.h>
        #include "swobs_harness.h"
        static const uint8_t inputs[] = {{{", ".join(map(str, records.tobytes()))}}};
        static void put(char c) {{ while (!(UCSR0A & _BV(UDRE0))) {{}} UDR0 = c; }}
        int main(void)
        {{
            uint8_t output[SWOBS_OUTPUT_BYTES];
            UCSR0B = _BV(TXEN0);
            swobs_harness_init(0);
            for (unsigned at = 0; at < sizeof inputs; at += SWOBS_INPUT_BYTES) {{
                swobs_harness_load(inputs + at);
                swobs_harness_step();
                swobs_harness_store(output);
                for (unsigned i = 0; i < sizeof output; ++i) {{
                    put("0123456789abcdef"[output[i] >> 4]);
                    put("0123456789abcdef"[output[i] & 15]);
                }}
                put('\\n');
            }}
            sleep_mode(); /* with interrupts off, this ends the simulation */
        }}
    """)
    sources = ["main.c", write_c(program, tmp_path), "swobs_harness.c"]
    output_of(tmp_path, *UNO, "-std=gnu11", "-Os", "-flto", *sources, "-o", "main.elf")
    done = attempt(tmp_path, "simavr", "-m", "atmega328p", "-f", "16000000", "main.elf")
    printed = re.findall("[0-9a-f]{24}", (done.stdout + done.stderr).decode())
    assert printed == [each.tobytes().hex() for each in Reference(program).run(records)]


def test_observers_and_their_instances_share_nothing(tmp_path):
    sources = [write_c(cart(), tmp_path), write_c(cart("other", "float64", inputs=()), tmp_path)]
    main = """
        #include <stdio.h>
        #include "cart.h"
        #include "other.h"
        int main(void)
        {
            const float u[] = {0}, near[] = {2, 0}, far[] = {8, 0};
            const double y[] = {4, 0};
            cart_t first, second;
            other_t third;
            cart_init(&first, NULL);
            cart_init(&second, NULL);
            other_init(&third, NULL);
            cart_step(&first, u, near, 0);
            cart_step(&second, u, far, 0);
            other_step(&third, NULL, y, 0);
            printf("%g %g %g", (double)first.x[0], (double)second.x[0], third.x[0]);
            return 0;
        }
    """
    assert run_main(tmp_path, main, *sources) == b"1 4 2"


def test_the_estimate_of_one_observer_may_be_the_measurement_of_another(tmp_path):
    main = """
        #include <stdio.h>
        #include "cart.h"
        int main(void)
        {
            const float u[] = {0}, y[] = {8, 0};
            cart_t chain[2];
            cart_init(&chain[0], NULL);
            cart_init(&chain[1], NULL);
            cart_step(&chain[0], u, y, 0);
            cart_step(&chain[1], u, chain[0].x, 0);
            printf("%g %g", (double)chain[0].x[0], (double)chain[1].x[0]);
            return 0;
        }
    """
    assert run_main(tmp_path, main, write_c(cart(), tmp_path), "-O3", "-flto") == b"4 2"


def test_cxx_links_to_the_c_and_can_restart_from_the_estimate(tmp_path):
    output_of(tmp_path, "gcc", "-c", write_c(cart(), tmp_path))
    (tmp_path / "main.cpp").write_text("""
        #include "cart.h"
        int main()
        {
            cart_t cart;
            const float y[] = {6, 0};
            cart_init(&cart, nullptr);
            cart_correct(&cart, nullptr, y, 0);
            cart_init(&cart, cart.x);
            cart_correct(&cart, nullptr, y, 0);
            return int(10 * cart.x[CART_X_POSITION]);
        }
    """)
    output_of(tmp_path, "g++", *STRICT, "main.cpp", "cart.o", "-o", "main")
    assert attempt(tmp_path, "./main").returncode == 45  # half way from 0 to 6, twice
