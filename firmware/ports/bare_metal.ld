/* Any board with one flash and one RAM, whose places come from its manifest. The regions are
 * roomy on purpose: PlatformIO checks the sizes after the link, and so can state them. */
MEMORY
{
    FLASH (rx) : ORIGIN = flash_start, LENGTH = 64M
    RAM (rw) : ORIGIN = ram_start, LENGTH = 64M
}

ENTRY(swobs_reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.srodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    .data : ALIGN(4)
    {
        swobs_data_start = .;
        *(.data*) *(.sdata*)
        . = ALIGN(4);
        swobs_data_end = .;
    } > RAM AT > FLASH
    swobs_data_image = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(4)
    {
        swobs_bss_start = .;
        *(.bss*) *(.sbss*) *(COMMON)
        . = ALIGN(4);
        swobs_bss_end = .;
    } > RAM

    swobs_stack_top = ram_start + ram_bytes;
}
