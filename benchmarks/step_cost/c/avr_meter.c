/* Count the cycles and the stack of each call of one function, on an ATmega328P in simavr.
 *
 *     meter firmware.elf FUNCTION_ADDRESS FIRST_FREE_RAM_ADDRESS
 *
 * The register GPIOR1 reads standard input, until that ends, and writes standard output. After
 * each call, its cycles and its bytes of stack go to standard output, as two 32-bit words.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>

#define GPIOR1 0x4A
#define PAINT 0xC5

static void fail(const char *why)
{
    fprintf(stderr, "%s\n", why);
    exit(EXIT_FAILURE);
}

static uint8_t on_read(avr_t *avr, avr_io_addr_t address, void *input)
{
    const int byte = fgetc(input);
    if (byte == EOF) {
        exit(EXIT_SUCCESS);
    }
    return avr->data[address] = (uint8_t)byte;
}

static void on_write(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *output)
{
    avr->data[address] = byte;
    fputc(byte, output);
}

static void run_to(avr_t *avr, avr_flashaddr_t address)
{
    while (avr->pc != address) {
        if (avr_run(avr) != cpu_Running) {
            fail("The firmware crashed.");
        }
    }
}

/* Run the function that has just been entered, to its return. */
static void measure(avr_t *avr, unsigned first_free, FILE *output)
{
    const unsigned top = avr->data[R_SPL] | avr->data[R_SPH] << 8;
    const avr_flashaddr_t caller = 2 * (avr->data[top + 1] << 8 | avr->data[top + 2]);
    const avr_cycle_count_t start = avr->cycle;
    unsigned deepest = first_free;
    if (top >= first_free) {
        memset(avr->data + first_free, PAINT, top + 1 - first_free);
    }
    while (avr->pc != caller) {
        if (top < first_free || avr->data[first_free] != PAINT) {
            fail("The stack is too large.");
        }
        if (avr_run(avr) != cpu_Running) {
            fail("The firmware crashed.");
        }
    }
    while (deepest <= top && avr->data[deepest] == PAINT) {
        ++deepest;
    }
    const uint32_t cost[2] = {(uint32_t)(avr->cycle - start), top + 1 - deepest};
    fwrite(cost, sizeof cost, 1, output);
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    /* simavr prints remarks of its own, which must not mix with the replies. */
    FILE *output = fdopen(dup(STDOUT_FILENO), "wb");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    if (count != 4 || elf_read_firmware(arguments[1], &firmware) != 0) {
        fail("usage: meter firmware.elf FUNCTION_ADDRESS FIRST_FREE_RAM_ADDRESS");
    }
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_register_io_read(avr, GPIOR1, on_read, stdin);
    avr_register_io_write(avr, GPIOR1, on_write, output);
    for (;;) {
        run_to(avr, (avr_flashaddr_t)atol(arguments[2]));
        measure(avr, (unsigned)atol(arguments[3]), output);
    }
}
