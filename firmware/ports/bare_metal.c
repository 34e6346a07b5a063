/* The memory of a board with no framework, as bare_metal.ld lays it out. */
#include "bare_metal.h"

extern uint32_t swobs_data_image[], swobs_data_start[], swobs_data_end[];
extern uint32_t swobs_bss_start[], swobs_bss_end[];

void swobs_start(void)
{
    const uint32_t *image = swobs_data_image;
    for (uint32_t *word = swobs_data_start; word < swobs_data_end; word++) {
        *word = *image++;
    }
    for (uint32_t *word = swobs_bss_start; word < swobs_bss_end; word++) {
        *word = 0;
    }
    main();
}

/* There is no heap, so the stack may grow down to the variables. */
size_t swobs_port_free_stack(void)
{
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    return here > (uintptr_t)swobs_bss_end ? here - (uintptr_t)swobs_bss_end : 0;
}
