/* What the ports with no framework share. */
#ifndef SWOBS_BARE_METAL_H
#define SWOBS_BARE_METAL_H

#include "../swobs_port.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

/* The processor starts here, and goes on to swobs_start once it has a stack. */
void swobs_reset(void);

/* Give the variables their first values, and run main. */
void swobs_start(void);

int main(void);

#endif
