/* Run an AVR firmware in simavr, with its first UART on standard input and output.
 *
 *     cc simavr_bridge.c -lsimavr -o bridge && ./bridge atmega328p 16000000 firmware.elf
 *
 * Bytes enter at the firmware's baud rate in simulated time, which stands still while the
 * firmware sleeps and the line is quiet. */
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define INSTRUCTIONS_PER_POLL 2000
/* A tenth of a second outlasts the start-up, and a byte at any baud rate. */
#define QUIET_PER_SECOND 10u

static struct {
    avr_t *avr;
    FILE *output;
    uint8_t input[256];
    ssize_t next, end;
    bool paused;                 /* by XOFF: the UART would drop a byte */
    avr_cycle_count_t last_byte; /* when one last moved */
} line;

static void on_uart(avr_irq_t *irq, uint32_t value, void *event)
{
    (void)irq;
    if ((intptr_t)event == UART_IRQ_OUTPUT) {
        fputc((int)value, line.output);
    } else {
        line.paused = (intptr_t)event == UART_IRQ_OUT_XOFF && value;
    }
    line.last_byte = line.avr->cycle;
}

static avr_irq_t *uart(int event)
{
    return avr_io_getirq(line.avr, AVR_IOCTL_UART_GETIRQ('0'), event);
}

static void connect_uart(void)
{
    uint32_t flags = 0; /* no echo on the console, and no naps in real time */
    avr_ioctl(line.avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    for (intptr_t event = UART_IRQ_OUTPUT; event <= UART_IRQ_OUT_XOFF; event++) {
        avr_irq_register_notify(uart((int)event), on_uart, (void *)event);
    }
}

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles)
{
    (void)avr;
    (void)cycles;
}

/* Pass on the bytes that wait in either direction. Return false once the host has gone. */
static bool exchange(bool idle)
{
    struct pollfd host = {.fd = STDIN_FILENO, .events = POLLIN};
    if (fflush(line.output) != 0) {
        return false;
    }
    if (line.next == line.end && poll(&host, 1, idle ? -1 : 0) > 0) {
        line.next = 0;
        line.end = read(STDIN_FILENO, line.input, sizeof line.input);
        if (line.end <= 0) {
            return false;
        }
    }
    while (line.next < line.end && !line.paused) {
        avr_raise_irq(uart(UART_IRQ_INPUT), line.input[line.next++]);
        line.last_byte = line.avr->cycle;
    }
    return true;
}

static int run(avr_t *avr)
{
    const avr_cycle_count_t quiet = avr->frequency / QUIET_PER_SECOND;
    bool idle;
    do {
        idle = false;
        for (int i = 0; (i < INSTRUCTIONS_PER_POLL || avr->cycle < quiet) && !idle; i++) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) {
                fprintf(stderr, "The firmware stopped at the address 0x%x.\n", avr->pc);
                return EXIT_FAILURE;
            }
            idle = state == cpu_Sleeping && avr->cycle - line.last_byte > quiet;
        }
    } while (exchange(idle));
    return EXIT_SUCCESS;
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    /* simavr chatters on standard output, which is the line. */
    line.output = fdopen(dup(STDOUT_FILENO), "w");
    if (count != 4 || !line.output || !freopen("/dev/null", "w", stdout)) {
        fputs("Usage: bridge PROCESSOR HERTZ FIRMWARE.elf\n", stderr);
        return EXIT_FAILURE;
    }
    line.avr = avr_make_mcu_by_name(arguments[1]);
    if (!line.avr || elf_read_firmware(arguments[3], &firmware) != 0) {
        fprintf(stderr, "Cannot load %s into an %s.\n", arguments[3], arguments[1]);
        return EXIT_FAILURE;
    }
    firmware.frequency = (uint32_t)strtoul(arguments[2], NULL, 10);
    avr_init(line.avr);
    avr_load_firmware(line.avr, &firmware);
    line.avr->sleep = skip_sleep;
    connect_uart();
    return run(line.avr);
}
