/* Start-up for any Cortex-M, laid out by cortex_m.ld. */
#include <stdint.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define CPACR_FPU_FULL_ACCESS (0xFu << 20)

extern uint32_t swobs_data_image[], swobs_data_start[], swobs_data_end[];
extern uint32_t swobs_bss_start[], swobs_bss_end[], swobs_stack_top[];

int main(void);
void swobs_reset(void);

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
    const uint32_t *image = swobs_data_image;
    for (uint32_t *word = swobs_data_start; word < swobs_data_end; word++) {
        *word = *image++;
    }
    for (uint32_t *word = swobs_bss_start; word < swobs_bss_end; word++) {
        *word = 0;
    }
    main();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {swobs_stack_top, swobs_reset, halt, halt};
