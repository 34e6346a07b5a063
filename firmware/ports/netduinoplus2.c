/* STM32F405: USART1 on PB6 (TX) and PB7 (RX), 8N1, from the 16 MHz reset clock. */
#include "bare_metal.h"
#include "cortex_m_cycles.h"

#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_APB2ENR REGISTER(0x40023844u)
#define GPIOB_MODER REGISTER(0x40020400u)
#define GPIOB_AFRL REGISTER(0x40020420u)
#define USART1_SR REGISTER(0x40011000u)
#define USART1_DR REGISTER(0x40011004u)
#define USART1_BRR REGISTER(0x40011008u)
#define USART1_CR1 REGISTER(0x4001100Cu)
#define TIM2_CNT REGISTER(0x40000024u)
#define NVIC_ISER1 REGISTER(0xE000E104u)
#define NVIC_ICPR1 REGISTER(0xE000E284u)

#define AHB1ENR_GPIOB (1u << 1)
#define APB2ENR_USART1 (1u << 4)
#define MODER_PB6_PB7_ALTERNATE (0xAu << 12)
#define AFRL_PB6_PB7_USART1 (0x77u << 24)
#define SR_RXNE (1u << 5)
#define SR_TXE (1u << 7)
#define CR1_RE (1u << 2)
#define CR1_TE (1u << 3)
#define CR1_RXNEIE (1u << 5)
#define CR1_UE (1u << 13)
#define NVIC1_USART1 (1u << (37 - 32))

#define CLOCK_HZ 16000000u

static bool counts_cycles;

static void open_line(void)
{
    RCC_AHB1ENR |= AHB1ENR_GPIOB;
    RCC_APB2ENR |= APB2ENR_USART1;
    __asm__ volatile("dsb"); /* the clocks must run before their peripherals are touched */
    GPIOB_AFRL |= AFRL_PB6_PB7_USART1;
    GPIOB_MODER |= MODER_PB6_PB7_ALTERNATE;
    USART1_BRR = (CLOCK_HZ + SWOBS_BAUD / 2u) / SWOBS_BAUD;
    USART1_CR1 = CR1_UE | CR1_TE | CR1_RE | CR1_RXNEIE;
    NVIC_ISER1 = NVIC1_USART1;
}

static uint8_t read_byte(void)
{
    while (!(USART1_SR & SR_RXNE)) {
        __asm__ volatile("wfi");
        NVIC_ICPR1 = NVIC1_USART1;
    }
    return (uint8_t)USART1_DR;
}

void swobs_port_write(uint8_t byte)
{
    while (!(USART1_SR & SR_TXE)) {
    }
    USART1_DR = byte;
}

/* Only QEMU's STM32F405 has no cycle counter. Its TIM2 always runs, and counts nanoseconds. */
swobs_clock_t swobs_port_clock(void)
{
    return counts_cycles ? (swobs_clock_t){SWOBS_TICKS_CYCLES, CLOCK_HZ}
                         : (swobs_clock_t){SWOBS_TICKS_NANOSECONDS, 0};
}

uint32_t swobs_port_ticks(void)
{
    return counts_cycles ? cortex_m_cycles() : TIM2_CNT;
}

int main(void)
{
    counts_cycles = cortex_m_start_cycles();
    open_line();
    for (;;) {
        swobs_protocol_receive(read_byte());
    }
}
