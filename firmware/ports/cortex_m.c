/* Start-up for any Cortex-M. */
#include "bare_metal.h"

#define CPACR REGISTER(0xE000ED88u)
#define CPACR_FPU_FULL_ACCESS (0xFu << 20)

extern uint32_t swobs_stack_top[];

/* The host sees a fault as silence. */
static void halt(void)
{
    for (;;) {
    }
}

void swobs_reset(void)
{
#ifdef __ARM_FP
    CPACR |= CPACR_FPU_FULL_ACCESS;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
    __asm__ volatile("cpsid i"); /* an interrupt only ends a wfi, and has no handler */
    swobs_start();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {swobs_stack_top, swobs_reset, halt, halt};
