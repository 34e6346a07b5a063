/* nRF51822: the UART on P0.24 (TX) and P0.25 (RX), which lead to the micro:bit's USB port. */
#include <stdbool.h>

#include "bare_metal.h"

#define CLOCK_HFCLKSTART REGISTER(0x40000000u)
#define UART_STARTRX REGISTER(0x40002000u)
#define UART_STARTTX REGISTER(0x40002008u)
#define UART_RXDRDY REGISTER(0x40002108u)
#define UART_TXDRDY REGISTER(0x4000211Cu)
#define UART_INTENSET REGISTER(0x40002304u)
#define UART_ENABLE REGISTER(0x40002500u)
#define UART_PSELTXD REGISTER(0x4000250Cu)
#define UART_PSELRXD REGISTER(0x40002514u)
#define UART_RXD REGISTER(0x40002518u)
#define UART_TXD REGISTER(0x4000251Cu)
#define UART_BAUDRATE REGISTER(0x40002524u)
#define TIMER0_START REGISTER(0x40008000u)
#define TIMER0_CAPTURE0 REGISTER(0x40008040u)
#define TIMER0_BITMODE REGISTER(0x40008508u)
#define TIMER0_PRESCALER REGISTER(0x40008510u)
#define TIMER0_CC0 REGISTER(0x40008540u)
#define GPIO_OUTSET REGISTER(0x50000508u)
#define GPIO_PIN_CNF(pin) REGISTER(0x50000700u + 4u * (pin))
#define NVIC_ISER REGISTER(0xE000E100u)
#define NVIC_ICPR REGISTER(0xE000E280u)

#define PIN_TX 24u
#define PIN_RX 25u
#define CNF_INPUT 0u
#define CNF_OUTPUT 1u
#define ENABLE_UART 4u
#define INTEN_RXDRDY (1u << 2)
#define BITMODE_32 3u
#define NVIC_UART (1u << 2)

#define CLOCK_HZ 16000000u
/* The baud rate as a fraction of the clock, rounded to the 20 bits that the UART uses. */
#define BAUD_FRACTION ((uint32_t)((((uint64_t)SWOBS_BAUD << 32) / CLOCK_HZ + 0x800u) & ~0xFFFu))

#define TRIAL_TURNS 1000u
#define CYCLES_PER_TURN 4u

static bool counts_cycles;

static void open_line(void)
{
    CLOCK_HFCLKSTART = 1; /* the crystal takes over once it is steady */
    GPIO_OUTSET = 1u << PIN_TX;
    GPIO_PIN_CNF(PIN_TX) = CNF_OUTPUT;
    GPIO_PIN_CNF(PIN_RX) = CNF_INPUT;
    UART_PSELTXD = PIN_TX;
    UART_PSELRXD = PIN_RX;
    UART_ENABLE = ENABLE_UART;
    UART_BAUDRATE = BAUD_FRACTION;
    UART_INTENSET = INTEN_RXDRDY;
    UART_STARTTX = 1;
    UART_STARTRX = 1;
    NVIC_ISER = NVIC_UART;
}

static uint8_t read_byte(void)
{
    while (!UART_RXDRDY) {
        __asm__ volatile("wfi");
        NVIC_ICPR = NVIC_UART;
    }
    UART_RXDRDY = 0;
    return (uint8_t)UART_RXD;
}

void swobs_port_write(uint8_t byte)
{
    UART_TXD = byte;
    while (!UART_TXDRDY) {
    }
    UART_TXDRDY = 0;
}

static uint32_t read_timer(void)
{
    TIMER0_CAPTURE0 = 1;
    return TIMER0_CC0;
}

__attribute__((noipa)) static uint32_t time_of_loop(uint32_t turns)
{
    const uint32_t before = read_timer();
    __asm__ volatile(".syntax unified\n1: subs %0, #1\n\tbne 1b" : "+l"(turns) : : "cc");
    return read_timer() - before;
}

/* The timer runs at the processor's rate. Its ticks are cycles only if a loop takes as many as
 * it does on a Cortex-M0. In QEMU they are merely time. */
static void start_timer(void)
{
    TIMER0_BITMODE = BITMODE_32;
    TIMER0_PRESCALER = 0;
    TIMER0_START = 1;
    counts_cycles = true;
    for (uint32_t turns = TRIAL_TURNS; turns <= 3u * TRIAL_TURNS; turns += TRIAL_TURNS) {
        counts_cycles &= time_of_loop(1u + turns) - time_of_loop(1u) == CYCLES_PER_TURN * turns;
    }
}

swobs_clock_t swobs_port_clock(void)
{
    return counts_cycles ? (swobs_clock_t){SWOBS_TICKS_CYCLES, CLOCK_HZ}
                         : (swobs_clock_t){SWOBS_TICKS_NANOSECONDS, 0};
}

uint32_t swobs_port_ticks(void)
{
    static uint32_t previous, nanoseconds;
    const uint32_t now = read_timer();
    nanoseconds += (now - previous) * 62u + (now - previous) / 2u;
    previous = now;
    return counts_cycles ? now : nanoseconds;
}

int main(void)
{
    open_line();
    start_timer();
    for (;;) {
        swobs_protocol_receive(read_byte());
    }
}
