/* FE310: UART0 on GPIO 16 (RX) and 17 (TX), 8N1, from the HiFive1's 16 MHz crystal. */
#include <stdbool.h>

#include "bare_metal.h"

#define PLIC_PRIORITY_UART0 REGISTER(0x0C00000Cu)
#define PLIC_ENABLE REGISTER(0x0C002000u)
#define PLIC_THRESHOLD REGISTER(0x0C200000u)
#define PLIC_CLAIM REGISTER(0x0C200004u)
#define PRCI_HFXOSCCFG REGISTER(0x10008004u)
#define PRCI_PLLCFG REGISTER(0x10008008u)
#define PRCI_PLLOUTDIV REGISTER(0x1000800Cu)
#define GPIO_IOF_EN REGISTER(0x10012038u)
#define GPIO_IOF_SEL REGISTER(0x1001203Cu)
#define UART0_TXDATA REGISTER(0x10013000u)
#define UART0_RXDATA REGISTER(0x10013004u)
#define UART0_TXCTRL REGISTER(0x10013008u)
#define UART0_RXCTRL REGISTER(0x1001300Cu)
#define UART0_IE REGISTER(0x10013010u)
#define UART0_DIV REGISTER(0x10013018u)

#define HFXOSC_ENABLE (1u << 30)
#define HFXOSC_READY (1u << 31)
#define PLL_BYPASSED_CRYSTAL (7u << 16)
#define PLLOUTDIV_BY_1 (1u << 8)
#define PINS_UART0 (3u << 16)
#define TXDATA_FULL (1u << 31)
#define RXDATA_EMPTY (1u << 31)
#define CTRL_ENABLE 1u
#define IE_RECEIVED (1u << 1)
#define PLIC_UART0 (1u << 3)
#define MIE_EXTERNAL (1u << 11)

#define CLOCK_HZ 16000000u

/* Newer assemblers take these instructions only if told to, and -march has to stay as it is for
 * GCC to find its library. */
#define WITH_CSR(code) ".option push\n\t.option arch, +zicsr\n\t" code "\n\t.option pop"

static bool counts_instructions;

__attribute__((naked, section(".vectors"))) void swobs_reset(void)
{
    __asm__("la sp, swobs_stack_top\n\tj swobs_start");
}

static void use_crystal(void)
{
    PRCI_HFXOSCCFG = HFXOSC_ENABLE;
    while (!(PRCI_HFXOSCCFG & HFXOSC_READY)) {
    }
    PRCI_PLLOUTDIV = PLLOUTDIV_BY_1;
    PRCI_PLLCFG |= PLL_BYPASSED_CRYSTAL;
}

static void open_line(void)
{
    GPIO_IOF_SEL &= ~PINS_UART0;
    GPIO_IOF_EN |= PINS_UART0;
    UART0_DIV = (CLOCK_HZ + SWOBS_BAUD / 2u) / SWOBS_BAUD - 1u;
    UART0_TXCTRL = CTRL_ENABLE;
    UART0_RXCTRL = CTRL_ENABLE;
    /* Interrupts stay off in mstatus, so this one only ends a wfi. */
    PLIC_PRIORITY_UART0 = 1;
    PLIC_THRESHOLD = 0;
    PLIC_ENABLE = PLIC_UART0;
    UART0_IE = IE_RECEIVED;
    __asm__ volatile(WITH_CSR("csrw mie, %0") : : "r"(MIE_EXTERNAL));
}

static uint8_t read_byte(void)
{
    uint32_t data;
    while ((data = UART0_RXDATA) & RXDATA_EMPTY) {
        __asm__ volatile("wfi");
        const uint32_t source = PLIC_CLAIM;
        PLIC_CLAIM = source;
    }
    return (uint8_t)data;
}

void swobs_port_write(uint8_t byte)
{
    while (UART0_TXDATA & TXDATA_FULL) {
    }
    UART0_TXDATA = byte;
}

/* Without -icount, QEMU's minstret follows the host's clock. */
static bool minstret_is_exact(void)
{
    uint32_t before, after;
    __asm__ volatile(WITH_CSR("csrr %0, minstret\n\tnop\n\tnop\n\tcsrr %1, minstret")
                     : "=r"(before), "=r"(after));
    return after - before == 3u;
}

swobs_clock_t swobs_port_clock(void)
{
    return (swobs_clock_t){counts_instructions ? SWOBS_TICKS_INSTRUCTIONS : SWOBS_TICKS_NONE, 0};
}

uint32_t swobs_port_ticks(void)
{
    uint32_t count;
    __asm__ volatile(WITH_CSR("csrr %0, minstret") : "=r"(count));
    return count;
}

int main(void)
{
    use_crystal();
    open_line();
    counts_instructions = minstret_is_exact();
    for (;;) {
        swobs_protocol_receive(read_byte());
    }
}
