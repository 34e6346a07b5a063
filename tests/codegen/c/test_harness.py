import struct

from support.c import run_main, write_c
from support.programs import cart

MAIN = """
#include <stdio.h>
#include "swobs_harness.h"
int main(void)
{
    uint8_t given[SWOBS_INIT_BYTES + SWOBS_INPUT_BYTES], output[SWOBS_OUTPUT_BYTES];
    if (!fread(given, sizeof given, 1, stdin) || getchar() != EOF) {
        return 1;
    }
    swobs_harness_init(given);
    swobs_harness_load(given + SWOBS_INIT_BYTES);
    swobs_harness_correct();
    swobs_harness_predict();
    swobs_harness_store(output);
    return !fwrite(output, sizeof output, 1, stdout);
}
"""


def test_records_are_packed_and_the_status_of_correct_is_kept(tmp_path):
    source = write_c(cart(number_type="float64", inputs=()), tmp_path)
    given = struct.pack("<2d2dI", 3, 4, float("nan"), 8, 0)
    printed = run_main(tmp_path, MAIN, source, "swobs_harness.c", given=given)
    assert struct.unpack("<2dI", printed) == (3, 4 + 0.75 * (8 - 4), 2)


def test_an_init_that_forgets_a_member_shows(tmp_path):
    source = tmp_path / write_c(cart(), tmp_path)
    given = struct.pack("<2ff2fI", 0, 0, 0, 0, 0, 3)
    arguments = (tmp_path, MAIN, source, "swobs_harness.c")
    assert run_main(*arguments, given=given) == struct.pack("<2fI", 0, 0, 0)
    source.write_text(source.read_text().replace("obs->burst = 0u;", "", 1))
    assert run_main(*arguments, given=given) == struct.pack("<2fI", 0, 0, 1)
