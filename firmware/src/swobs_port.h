/* All that joins a board to the firmware. A port sets up its serial line, defines
 * swobs_port_write, and passes every byte that it receives to swobs_protocol_receive. */
#ifndef SWOBS_PORT_H
#define SWOBS_PORT_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Defined by the port: send one byte. It may wait until there is room. */
void swobs_port_write(uint8_t byte);

/* Defined by the firmware: take one byte. It returns at once, except on the last byte of a
 * request, when it does the work and writes the whole reply. Not for interrupt handlers. */
void swobs_protocol_receive(uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
