#include "swobs_frame.h"

#include "swobs_port.h"

/* The code of a COBS block of 254 bytes, which is the one kind that implies no zero after it. */
#define FULL_BLOCK 0xFFu

uint32_t swobs_frame_get_word(const uint8_t *bytes)
{
    return (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 |
           (uint32_t)bytes[3] << 24;
}

void swobs_frame_put_word(uint8_t *bytes, uint32_t word)
{
    for (unsigned i = 0; i < 4u; i++) {
        bytes[i] = (uint8_t)(word >> (8u * i));
    }
}

/* The CRC-32 of zlib and Ethernet, bit by bit: a table would not suit the smallest boards. */
static uint32_t crc32(const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF);
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (uint8_t bit = 0; bit < 8u; bit++) {
            crc = (crc & 1u) ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
        }
    }
    return ~crc;
}

static void append(swobs_frame_decoder_t *decoder, uint8_t byte)
{
    if (decoder->length < decoder->capacity) {
        decoder->buffer[decoder->length++] = byte;
    } else {
        decoder->overflowed = true;
    }
}

static swobs_frame_result_t verdict(const swobs_frame_decoder_t *decoder, size_t *length)
{
    if (decoder->code == 0) {
        return SWOBS_FRAME_PENDING; /* two zeros in a row */
    }
    if (decoder->overflowed || decoder->remaining > 0 || decoder->length < SWOBS_CRC_BYTES) {
        return SWOBS_FRAME_DAMAGED;
    }
    *length = decoder->length - SWOBS_CRC_BYTES;
    return crc32(decoder->buffer, *length) == swobs_frame_get_word(decoder->buffer + *length)
               ? SWOBS_FRAME_WHOLE
               : SWOBS_FRAME_DAMAGED;
}

swobs_frame_result_t swobs_frame_decode(swobs_frame_decoder_t *decoder, uint8_t byte,
                                        size_t *length)
{
    if (byte == 0) {
        const swobs_frame_result_t result = verdict(decoder, length);
        decoder->length = 0;
        decoder->code = 0;
        decoder->remaining = 0;
        decoder->overflowed = false;
        return result;
    }
    if (decoder->remaining > 0) {
        append(decoder, byte);
        decoder->remaining--;
    } else {
        if (decoder->code != 0 && decoder->code != FULL_BLOCK) {
            append(decoder, 0);
        }
        decoder->code = byte;
        decoder->remaining = (uint8_t)(byte - 1u);
    }
    return SWOBS_FRAME_PENDING;
}

void swobs_frame_send(uint8_t *message, size_t length)
{
    const size_t total = length + SWOBS_CRC_BYTES;
    swobs_frame_put_word(message + length, crc32(message, length));
    swobs_port_write(0);
    for (size_t start = 0; start <= total;) {
        size_t size = 0;
        while (size + 1u < FULL_BLOCK && start + size < total && message[start + size] != 0) {
            size++;
        }
        swobs_port_write((uint8_t)(size + 1u));
        for (size_t i = 0; i < size; i++) {
            swobs_port_write(message[start + i]);
        }
        start += size + 1u == FULL_BLOCK ? size : size + 1u;
    }
    swobs_port_write(0);
    swobs_port_write(0); /* ends the frame if the first is lost */
}
