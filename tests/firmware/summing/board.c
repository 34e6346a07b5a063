/* An observer that sums its inputs, on a port whose counter is about to wrap. Reading the counter
 * takes 7 ticks, and a step 1,000 times the first byte of its input. */
#include <stdio.h>
#include <string.h>

#include "observer/swobs_harness.h"
#include "swobs_port.h"

static uint8_t loaded[SWOBS_INPUT_BYTES], sums[SWOBS_OUTPUT_BYTES];
static uint32_t now = UINT32_MAX - 1500u;

uint32_t swobs_harness_observer_bytes(void) { return sizeof sums; }
void swobs_harness_load(const uint8_t *input) { memcpy(loaded, input, sizeof loaded); }
void swobs_harness_store(uint8_t *output) { memcpy(output, sums, sizeof sums); }

void swobs_harness_init(const uint8_t *arguments)
{
    (void)arguments;
    memset(sums, 0, sizeof sums);
}

void swobs_harness_step(void)
{
    for (size_t i = 0; i < sizeof sums; i++) {
        sums[i] = (uint8_t)(sums[i] + loaded[i]);
    }
    now += 1000u * loaded[0];
}

void swobs_self_test(const float *operand, float *result) { memcpy(result, operand + 6, 24); }

void swobs_port_write(uint8_t byte) { putchar(byte); }
swobs_clock_t swobs_port_clock(void) { return (swobs_clock_t){SWOBS_TICKS_CYCLES, 16000000u}; }
uint32_t swobs_port_ticks(void) { return now += 7u; }
size_t swobs_port_free_stack(void) { return 0; }

int main(void)
{
    for (int byte = getchar(); byte != EOF; byte = getchar()) {
        swobs_protocol_receive((uint8_t)byte);
    }
    return 0;
}
