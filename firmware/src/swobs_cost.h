/* What one step of the observer costs, measured on the board. */
#ifndef SWOBS_COST_H
#define SWOBS_COST_H

#include <stdint.h>

#define SWOBS_STACK_UNKNOWN 0xFFFFu

typedef struct {
    uint32_t ticks;       /* less the cost of reading the counter */
    uint16_t stack_bytes; /* of the deepest step of this run, or SWOBS_STACK_UNKNOWN */
} swobs_cost_t;

/* Begin a run: forget the earlier steps, and time the counter itself. */
void swobs_cost_reset(void);

/* Call swobs_harness_step, and measure it. */
swobs_cost_t swobs_cost_of_step(void);

#endif
