/* The board's side of the serial protocol. It answers one request at a time, never speaks first,
 * and needs no clock. A message is a kind, a sequence number and a body. */
#include <string.h>

#include "observer/swobs_harness.h"
#include "swobs_frame.h"
#include "swobs_identity.h"
#include "swobs_port.h"

#define VERSION 1u
#define HEADER_BYTES 5u
#define BUFFER_BYTES(body) (HEADER_BYTES + (body) + SWOBS_CRC_BYTES)

/* Kinds. A reply has the kind of its request, plus REPLY. */
enum { HELLO = 0x01, START = 0x02, STEP = 0x03, REPLY = 0x80, DAMAGED = 0xFE, REFUSED = 0xFF };

/* The body of REFUSED. */
enum { NOT_UNDERSTOOD = 1, NOT_STARTED = 2, OUT_OF_SEQUENCE = 3 };

static const uint8_t identity[] = {VERSION, SWOBS_IDENTITY};

static struct {
    bool started;   /* false after a reset */
    bool stepped;   /* step_reply holds the outputs of step `last` */
    uint32_t first; /* the number of the START */
    uint32_t last;  /* the number of the latest request that was applied */
} run;

static uint8_t request[BUFFER_BYTES(SWOBS_INPUT_BYTES)];
static uint8_t step_reply[BUFFER_BYTES(SWOBS_OUTPUT_BYTES)];
static swobs_frame_decoder_t decoder = {.buffer = request, .capacity = sizeof request};

/* Send a message whose body is already in place. */
static void reply(uint8_t *message, uint8_t kind, uint32_t sequence, size_t body_bytes)
{
    message[0] = kind;
    swobs_frame_put_word(message + 1, sequence);
    swobs_frame_send(message, HEADER_BYTES + body_bytes);
}

static void reply_empty(uint8_t kind, uint32_t sequence)
{
    uint8_t message[BUFFER_BYTES(0u)];
    reply(message, kind, sequence, 0);
}

static void refuse(uint32_t sequence, uint8_t reason)
{
    uint8_t message[BUFFER_BYTES(1u)];
    message[HEADER_BYTES] = reason;
    reply(message, REFUSED, sequence, 1);
}

static void hello(uint32_t sequence)
{
    uint8_t message[BUFFER_BYTES(sizeof identity)];
    memcpy(message + HEADER_BYTES, identity, sizeof identity);
    reply(message, HELLO | REPLY, sequence, sizeof identity);
}

static void start(uint32_t sequence)
{
    if (!run.started || sequence != run.first) {
        swobs_harness_init(NULL);
        run.started = true;
        run.stepped = false;
        run.first = run.last = sequence;
    }
    reply_empty(START | REPLY, sequence);
}

/* Apply the next step, or repeat the reply to the latest one without applying it again. */
static void step(uint32_t sequence)
{
    if (!run.started) {
        refuse(sequence, NOT_STARTED);
        return;
    }
    if (sequence == (uint32_t)(run.last + 1u)) {
        swobs_harness_load(request + HEADER_BYTES);
        swobs_harness_step();
        swobs_harness_store(step_reply + HEADER_BYTES);
        run.stepped = true;
        run.last = sequence;
    }
    if (run.stepped && sequence == run.last) {
        reply(step_reply, STEP | REPLY, sequence, SWOBS_OUTPUT_BYTES);
    } else {
        refuse(sequence, OUT_OF_SEQUENCE);
    }
}

static void serve(uint8_t kind, uint32_t sequence, size_t body_bytes)
{
    if (kind == HELLO && body_bytes == 0) {
        hello(sequence);
    } else if (kind == START && body_bytes == 0) {
        start(sequence);
    } else if (kind == STEP && body_bytes == SWOBS_INPUT_BYTES) {
        step(sequence);
    } else if (kind < REPLY) { /* A reply can only be an echo, and gets no answer. */
        refuse(sequence, NOT_UNDERSTOOD);
    }
}

void swobs_protocol_receive(uint8_t byte)
{
    size_t length = 0;
    const swobs_frame_result_t result = swobs_frame_decode(&decoder, byte, &length);
    if (result == SWOBS_FRAME_WHOLE && length >= HEADER_BYTES) {
        serve(request[0], swobs_frame_get_word(request + 1), length - HEADER_BYTES);
    } else if (result != SWOBS_FRAME_PENDING) {
        reply_empty(DAMAGED, 0);
    }
}
