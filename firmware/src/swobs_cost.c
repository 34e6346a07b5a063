/* The stack is measured by painting: fill the free part with a pattern, step, and find the lowest
 * byte that has changed. It must grow downwards, as on every common processor. */
#include "swobs_cost.h"

#include <stdbool.h>

#include "observer/swobs_harness.h"
#include "swobs_port.h"

#define PAINT 0xC5u
#define ALIGNMENT 16u     /* so that no padding comes between the paint and the step's frames */
#define FIRST_REACH 16384u /* how deep the first step is watched */
#define FURTHER 256u      /* how far below the deepest step the later ones are */
#define TRIALS 8u

static uint32_t overhead;
static size_t reach;
static size_t deepest;
static bool unknown;

void swobs_cost_reset(void)
{
    reach = FIRST_REACH;
    deepest = 0;
    unknown = false;
    overhead = UINT32_MAX;
    for (unsigned i = 0; i < TRIALS; i++) {
        const uint32_t before = swobs_port_ticks();
        const uint32_t ticks = swobs_port_ticks() - before;
        overhead = ticks < overhead ? ticks : overhead;
    }
}

/* A quarter of the free stack is left for interrupts that come during the painting. */
static size_t bytes_to_paint(void)
{
    const size_t room = swobs_port_free_stack() / 4u * 3u;
    return (reach < room ? reach : room) / ALIGNMENT * ALIGNMENT;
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
    reach = deepest + FURTHER;
    return (swobs_cost_t){
        .ticks = ticks > overhead ? ticks - overhead : 0u,
        .stack_bytes = unknown ? SWOBS_STACK_UNKNOWN : (uint16_t)deepest,
    };
}
