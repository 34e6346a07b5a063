/* A host process, whose serial line is its standard input and output. */
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif

#include <stdio.h>
#include <time.h>

#include "../swobs_port.h"

/* Far less than any system gives its main thread. */
#define FREE_STACK_BYTES 65536u

void swobs_port_write(uint8_t byte)
{
    putchar(byte);
}

swobs_clock_t swobs_port_clock(void)
{
    return (swobs_clock_t){SWOBS_TICKS_NANOSECONDS, 0};
}

uint32_t swobs_port_ticks(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}

size_t swobs_port_free_stack(void)
{
    return FREE_STACK_BYTES;
}

int main(void)
{
    for (int byte = getchar(); byte != EOF; byte = getchar()) {
        swobs_protocol_receive((uint8_t)byte);
        fflush(stdout);
    }
    return 0;
}
