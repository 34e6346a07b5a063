/* All that joins a board to the firmware. A port sets up its serial line, defines the four
 * swobs_port functions, and passes every byte that it receives to swobs_protocol_receive. */
#ifndef SWOBS_PORT_H
#define SWOBS_PORT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What one tick is. The values are sent to the host. */
typedef enum {
    SWOBS_TICKS_NONE = 0,
    SWOBS_TICKS_CYCLES = 1,
    SWOBS_TICKS_INSTRUCTIONS = 2,
    SWOBS_TICKS_NANOSECONDS = 3,
    SWOBS_TICKS_MICROSECONDS = 4
} swobs_tick_unit_t;

typedef struct {
    swobs_tick_unit_t unit;
    uint32_t hertz; /* of the processor, or 0 if unknown */
} swobs_clock_t;

/* Send one byte. It may wait until there is room. */
void swobs_port_write(uint8_t byte);

/* Describe the counter below. */
swobs_clock_t swobs_port_clock(void);

/* Read a counter that rises modulo 2^32, or return 0. Only differences across one step are used,
 * so a narrower counter can be widened by adding up its changes from call to call. */
uint32_t swobs_port_ticks(void);

/* How many bytes below the caller's frame are surely free stack, or 0 to leave the stack
 * unmeasured. The firmware overwrites some of them, to see how deep a step goes. */
size_t swobs_port_free_stack(void);

/* Defined by the firmware: take one byte. It returns at once, except on the last byte of a
 * request, when it does the work and writes the whole reply. Not for interrupt handlers. */
void swobs_protocol_receive(uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
