/* Any Cortex-M. The memory's places and sizes come from the board's manifest. */
MEMORY
{
    FLASH (rx) : ORIGIN = flash_start, LENGTH = flash_bytes
    RAM (rw) : ORIGIN = ram_start, LENGTH = ram_bytes
}

ENTRY(swobs_reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    .data : ALIGN(4)
    {
        swobs_data_start = .;
        *(.data*)
        . = ALIGN(4);
        swobs_data_end = .;
    } > RAM AT > FLASH
    swobs_data_image = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(4)
    {
        swobs_bss_start = .;
        *(.bss*) *(COMMON)
        . = ALIGN(4);
        swobs_bss_end = .;
    } > RAM

    swobs_stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
