/* The stack is measured by painting: fill the free part with a pattern, step, and find the lowest
 * byte that has changed. It must grow downwards, as on every common processor. */
#include "swobs_cost.h"

#include <stdbool.h>

#include "observer/swobs_harness.h"
#include "swobs_port.h"

#define PAINT 0xC5u
#define ALIGNMENT 16u /* so that no padding comes between the paint and the step's frames */
#define MOST_PAINT 16384u
#define MARGIN 1024u /* to save time, later steps get only this and twice the deepest so far */
#define TRIALS 8u

static uint32_t overhead;
static size_t reach;
static size_t deepest;
static bool unknown;

void swobs_cost_reset(void)
{
    reach = MOST_PAINT;
    deepest = 0;
    unknown = false;
    overhead = UINT32_MAX;
    for (unsigned i = 0; i < TRIALS; i++) {
        const uint32_t before = swobs_port_ticks();
        const uint32_t ticks = swobs_port_ticks() - before;
        overhead = ticks < overhead ? ticks : overhead;
    }
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* A quarter of the free stack is left for interrupts that come during the painting. */
static size_t bytes_to_paint(void)
{
    return smaller(reach, swobs_port_free_stack() / 4u * 3u) / ALIGNMENT * ALIGNMENT;
}

swobs_cost_t swobs_cost_of_step(void)
{
    const size_t painted = unknown ? 0u : bytes_to_paint();
    uintptr_t bottom = 0;
    if (painted > 0u) {
        volatile uint8_t area[painted]; /* lies where the step's frames are about to */
        for (size_t i = 0; i < painted; i++) {
            area[i] = PAINT;
        }
        bottom = (uintptr_t)area;
    }

    const uint32_t before = swobs_port_ticks();
    swobs_harness_step();
    const uint32_t ticks = swobs_port_ticks() - before;

    size_t untouched = 0;
    while (untouched < painted && ((const volatile uint8_t *)bottom)[untouched] == PAINT) {
        untouched++;
    }
    unknown = untouched < ALIGNMENT; /* the step may have gone past the end of the paint */
    deepest = painted - untouched > deepest ? painted - untouched : deepest;
    reach = smaller(2u * deepest + MARGIN, MOST_PAINT);
    return (swobs_cost_t){
        .ticks = ticks > overhead ? ticks - overhead : 0u,
        .stack_bytes = unknown ? SWOBS_STACK_UNKNOWN : (uint16_t)deepest,
    };
}
