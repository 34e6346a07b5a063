/* Frames: a zero, then a message and its CRC-32 in COBS, then two zeros. */
#ifndef SWOBS_FRAME_H
#define SWOBS_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Every message buffer needs this much room after the message. */
#define SWOBS_CRC_BYTES 4u

/* Decodes bytes as they come, so a frame may be longer than the UART's buffer.
 * Set `buffer` and `capacity`, and zero the rest. */
typedef struct {
    uint8_t *buffer;
    size_t capacity;
    size_t length;
    uint8_t code;      /* of the present COBS block; 0 between frames */
    uint8_t remaining; /* bytes still to come in that block */
    bool overflowed;
} swobs_frame_decoder_t;

typedef enum { SWOBS_FRAME_PENDING, SWOBS_FRAME_WHOLE, SWOBS_FRAME_DAMAGED } swobs_frame_result_t;

/* Take one byte. After SWOBS_FRAME_WHOLE the buffer holds a message of `*length` bytes. */
swobs_frame_result_t swobs_frame_decode(swobs_frame_decoder_t *decoder, uint8_t byte,
                                        size_t *length);

/* Put the CRC after the `length` bytes of `message`, and write the frame to the port. */
void swobs_frame_send(uint8_t *message, size_t length);

/* Little-endian words, at any alignment. */
uint32_t swobs_frame_get_word(const uint8_t *bytes);
void swobs_frame_put_word(uint8_t *bytes, uint32_t word);

#endif
