/* A host process, whose serial line is its standard input and output. */
#include <stdio.h>

#include "../swobs_port.h"

void swobs_port_write(uint8_t byte)
{
    putchar(byte);
}

int main(void)
{
    for (int byte = getchar(); byte != EOF; byte = getchar()) {
        swobs_protocol_receive((uint8_t)byte);
        fflush(stdout);
    }
    return 0;
}
