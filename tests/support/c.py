"""Compile and run generated C."""

import subprocess

import numpy as np

from support.tools import require
from swobs.codegen.c.emit import emit
from swobs.codegen.c.harness import emit_harness
from swobs.codegen.records import output_dtype

WARNINGS = ["-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow"]
STRICT = [*WARNINGS, "-Werror"]
M4F = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
UNO = ["avr-gcc", "-mmcu=atmega328p"]

_FILTER = """
#include <stdio.h>
#include "swobs_harness.h"
int main(void)
{
    uint8_t input[SWOBS_INPUT_BYTES], output[SWOBS_OUTPUT_BYTES];
    swobs_harness_init(NULL);
    while (fread(input, sizeof input, 1, stdin)) {
        swobs_harness_load(input);
        swobs_harness_step();
        swobs_harness_store(output);
        fwrite(output, sizeof output, 1, stdout);
    }
    return 0;
}
"""


def write_c(program, directory):
    """Write the observer and its harness, and return the name of the observer's source."""
    code = emit(program)
    files = {f"{code.prefix}.c": code.source, f"{code.prefix}.h": code.header}
    for name, text in (files | emit_harness(program)).items():
        (directory / name).write_text(text, encoding="utf-8")
    return f"{code.prefix}.c"


def attempt(directory, tool, *arguments, given=b""):
    if "/" not in str(tool):
        require(tool)
    command = [tool, *arguments]
    return subprocess.run(command, cwd=directory, input=given, capture_output=True, timeout=120)


def output_of(directory, *command, given=b""):
    done = attempt(directory, *command, given=given)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
    return done.stdout


def run_main(directory, main, *arguments, given=b""):
    """Build `main` with further sources and flags, with no warning, and return what it prints."""
    (directory / "test_main.c").write_text(main)
    output_of(directory, "gcc", "-std=c99", *STRICT, "-I.", "test_main.c", *arguments, "-o", "main")
    return output_of(directory, "./main", given=given)


def run_records(program, records, directory, *flags):
    """Return the output records of the Program's C."""
    sources = (write_c(program, directory), "swobs_harness.c")
    printed = run_main(directory, _FILTER, *sources, *flags, given=records.tobytes())
    return np.frombuffer(printed, output_dtype(program))
