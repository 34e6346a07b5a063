/* The cycle counter of the Cortex-M3, M4 and M7. */
#ifndef SWOBS_CORTEX_M_CYCLES_H
#define SWOBS_CORTEX_M_CYCLES_H

#include <stdbool.h>
#include <stdint.h>

static inline uint32_t cortex_m_cycles(void)
{
    return *(volatile uint32_t *)0xE0001004u; /* DWT_CYCCNT */
}

/* Start the counter, and say whether it runs. Some chips lack it, and so does QEMU. */
static inline bool cortex_m_start_cycles(void)
{
    *(volatile uint32_t *)0xE000EDFCu |= 1u << 24;   /* DEMCR: TRCENA */
    *(volatile uint32_t *)0xE0001FB0u = 0xC5ACCE55u; /* DWT_LAR: the key that an M7 asks for */
    *(volatile uint32_t *)0xE0001000u |= 1u;         /* DWT_CTRL: CYCCNTENA */
    const uint32_t before = cortex_m_cycles();
    __asm__ volatile("dsb\n\tisb");
    return cortex_m_cycles() != before;
}

#endif
