/* The part of arduino.cpp for an ATmega with a UART as its line. Timer 1 counts cycles. */
#include <avr/sleep.h>
#include <util/delay_basic.h>

extern char __heap_start;

static volatile uint16_t overflows;
static bool counts_cycles;

ISR(TIMER1_OVF_vect)
{
    overflows++;
}

/* In an emulator that keeps no count of cycles, the timer follows the host's clock. */
__attribute__((noinline)) static uint16_t time_of_loop(uint16_t turns)
{
    noInterrupts();
    TCNT1 = 0;
    _delay_loop_2(turns); /* four cycles a turn */
    const uint16_t count = TCNT1;
    interrupts();
    return count;
}

static void start_counter()
{
    TIMSK0 = 0; /* the interrupt behind millis() would add to a step's cycles */
    TCCR1A = 0;
    TCCR1B = _BV(CS10);
    TIMSK1 = _BV(TOIE1);
    counts_cycles = time_of_loop(1001) - time_of_loop(1) == 4000u;
}

swobs_clock_t swobs_port_clock(void)
{
    return {counts_cycles ? SWOBS_TICKS_CYCLES : SWOBS_TICKS_NONE, F_CPU};
}

/* Each reading restarts the timer, so only a step of over 65,535 cycles meets its interrupt. */
uint32_t swobs_port_ticks(void)
{
    static uint32_t total;
    noInterrupts();
    const uint16_t count = TCNT1;
    const bool overflow_waits = bit_is_set(TIFR1, TOV1) && count < 0x8000u;
    total += (uint32_t)(overflows + overflow_waits) << 16 | count;
    overflows = 0;
    TCNT1 = 0;
    TIFR1 = _BV(TOV1);
    interrupts();
    return total;
}

static void wait_for_input()
{
    set_sleep_mode(SLEEP_MODE_IDLE);
    noInterrupts();
    const bool waiting = Serial.available() > 0;
    sleep_enable();
    if (!waiting) {
        interrupts(); /* takes effect after the next instruction, so no byte slips in between */
        sleep_cpu();
    }
    interrupts();
}

static uintptr_t stack_floor()
{
    return (uintptr_t)&__heap_start;
}
