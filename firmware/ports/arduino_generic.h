/* The part of arduino.cpp for all other boards: cycles where the processor counts them, else
 * microseconds. The framework's interrupts stay on, and may add to a step's count. */
#if defined(ARDUINO_ARCH_ESP32) || defined(ARDUINO_ARCH_ESP8266)
#define START_CYCLES() true
#define READ_CYCLES() ESP.getCycleCount()
#elif defined(__ARM_ARCH_7M__) || defined(__ARM_ARCH_7EM__)
#include "cortex_m_cycles.h"
#define START_CYCLES() cortex_m_start_cycles()
#define READ_CYCLES() cortex_m_cycles()
#else
#define START_CYCLES() false
#define READ_CYCLES() 0u
#endif

static bool counts_cycles;

static void start_counter()
{
    counts_cycles = START_CYCLES();
}

swobs_clock_t swobs_port_clock(void)
{
    swobs_clock_t clock = {counts_cycles ? SWOBS_TICKS_CYCLES : SWOBS_TICKS_MICROSECONDS, 0};
#ifdef F_CPU
    clock.hertz = (uint32_t)F_CPU;
#endif
    return clock;
}

uint32_t swobs_port_ticks(void)
{
    return (uint32_t)(counts_cycles ? READ_CYCLES() : micros());
}

static void wait_for_input() {}

/* An address that the stack may surely reach, or 0 where the framework does not tell. */
#if defined(ARDUINO_ARCH_ESP32)
static uintptr_t stack_floor()
{
    return (uintptr_t)__builtin_frame_address(0) - uxTaskGetStackHighWaterMark(NULL) + 1024u;
}
#elif defined(__AVR__)
extern char __heap_start;

static uintptr_t stack_floor()
{
    return (uintptr_t)&__heap_start;
}
#elif defined(__IMXRT1062__) /* Teensy 4: a guard lies between the variables and the stack */
extern unsigned long _ebss;

static uintptr_t stack_floor()
{
    return (uintptr_t)&_ebss + 1024u;
}
#elif defined(ARDUINO_ARCH_STM32) || defined(ARDUINO_ARCH_SAMD) || defined(ARDUINO_ARCH_SAM) || \
    defined(ARDUINO_ARCH_NRF5) /* the heap grows towards the one stack */
extern "C" char *sbrk(int increment);

static uintptr_t stack_floor()
{
    return (uintptr_t)sbrk(0) + 1024u;
}
#else
static uintptr_t stack_floor()
{
    return 0;
}
#endif
