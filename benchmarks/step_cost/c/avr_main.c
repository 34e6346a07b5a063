/* Step the observer for ever, on records that avr_meter.c passes through a spare register. */
#include <avr/io.h>
#include <stddef.h>

#include "swobs_harness.h"

static uint8_t input[SWOBS_INPUT_BYTES], output[SWOBS_OUTPUT_BYTES];

int main(void)
{
    swobs_harness_init(NULL);
    for (;;) {
        for (size_t i = 0; i < sizeof input; ++i) {
            input[i] = GPIOR1;
        }
        swobs_harness_load(input);
        swobs_harness_step();
        swobs_harness_store(output);
        for (size_t i = 0; i < sizeof output; ++i) {
            GPIOR1 = output[i];
        }
    }
}
