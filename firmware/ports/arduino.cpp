/* Any board with the Arduino framework. The line is `Serial`. */
#include <Arduino.h>

#include "../swobs_port.h"

/* Each of these defines start_counter, wait_for_input, stack_floor, and the port's clock. */
#if defined(__AVR__) && defined(TIMSK1) && !defined(USBCON)
#include "arduino_atmega.h"
#else
#include "arduino_generic.h"
#endif

/* Left to an interrupt that comes while the stack is at its deepest. */
static const uintptr_t stack_margin = 16u * sizeof(void *);

static uintptr_t lowest_stack;

void swobs_port_write(uint8_t byte)
{
    Serial.write(byte);
}

size_t swobs_port_free_stack(void)
{
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    const uintptr_t lowest = lowest_stack + stack_margin;
    return lowest_stack != 0 && here > lowest ? here - lowest : 0;
}

void setup()
{
    Serial.begin(SWOBS_BAUD);
    start_counter();
    lowest_stack = stack_floor();
}

void loop()
{
    wait_for_input();
    while (Serial.available() > 0) {
        swobs_protocol_receive((uint8_t)Serial.read());
    }
}
