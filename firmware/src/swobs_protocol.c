/* The board's side of the serial protocol. It answers one request at a time, never speaks first,
 * and needs no clock. A message is a kind, a sequence number and a body. */
#include "observer/swobs_harness.h"
#include "swobs_cost.h"
#include "swobs_frame.h"
#include "swobs_identity.h"
#include "swobs_port.h"

#define VERSION 2u
#define HEADER_BYTES 5u
#define BUFFER_BYTES(body) (HEADER_BYTES + (body) + SWOBS_CRC_BYTES)
#define LARGER(a, b) ((a) > (b) ? (a) : (b))

#define START_REPLY_BYTES 9u
#define STEP_REPLY_BYTES (SWOBS_OUTPUT_BYTES + 6u)
#define OPERANDS 12u
#define RESULTS 6u
#define OPERAND_BYTES (OPERANDS * sizeof(SWOBS_REAL))
#define RESULT_BYTES (RESULTS * sizeof(SWOBS_REAL))

/* Defined in the observer's own C file. */
void swobs_self_test(const SWOBS_REAL *operand, SWOBS_REAL *result);

/* Kinds. A reply has the kind of its request, plus REPLY. */
enum { HELLO = 0x01, START = 0x02, STEP = 0x03, SELF_TEST = 0x04 };
enum { REPLY = 0x80, DAMAGED = 0xFE, REFUSED = 0xFF };

/* The body of REFUSED. */
enum { NOT_UNDERSTOOD = 1, NOT_STARTED = 2, OUT_OF_SEQUENCE = 3 };

static const uint8_t identity[] = {VERSION, SWOBS_IDENTITY};

static struct {
    bool started;   /* false after a reset */
    bool stepped;   /* step_reply holds the outputs of step `last` */
    uint32_t first; /* the number of the START */
    uint32_t last;  /* the number of the latest request that was applied */
} run;

static uint8_t request[BUFFER_BYTES(LARGER(SWOBS_INPUT_BYTES, OPERAND_BYTES))];
static uint8_t step_reply[BUFFER_BYTES(STEP_REPLY_BYTES)];
static swobs_frame_decoder_t decoder = {.buffer = request, .capacity = sizeof request};

static void copy(void *to, const void *from, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        ((uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
}

/* Send a message whose body is already in place. */
static void reply(uint8_t *message, uint8_t kind, uint32_t sequence, size_t body_bytes)
{
    message[0] = kind;
    swobs_frame_put_word(message + 1, sequence);
    swobs_frame_send(message, HEADER_BYTES + body_bytes);
}

static void complain(void)
{
    uint8_t message[BUFFER_BYTES(0u)];
    reply(message, DAMAGED, 0, 0);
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
    copy(message + HEADER_BYTES, identity, sizeof identity);
    reply(message, HELLO | REPLY, sequence, sizeof identity);
}

static void self_test(uint32_t sequence)
{
    SWOBS_REAL operands[OPERANDS], results[RESULTS];
    uint8_t message[BUFFER_BYTES(RESULT_BYTES)];
    copy(operands, request + HEADER_BYTES, OPERAND_BYTES);
    swobs_self_test(operands, results);
    copy(message + HEADER_BYTES, results, RESULT_BYTES);
    reply(message, SELF_TEST | REPLY, sequence, RESULT_BYTES);
}

static void start(uint32_t sequence)
{
    const swobs_clock_t clock = swobs_port_clock();
    uint8_t message[BUFFER_BYTES(START_REPLY_BYTES)];
    if (!run.started || sequence != run.first) {
        swobs_harness_init(NULL);
        swobs_cost_reset();
        run.started = true;
        run.stepped = false;
        run.first = run.last = sequence;
    }
    message[HEADER_BYTES] = (uint8_t)clock.unit;
    swobs_frame_put_word(message + HEADER_BYTES + 1, clock.hertz);
    swobs_frame_put_word(message + HEADER_BYTES + 5, swobs_harness_observer_bytes());
    reply(message, START | REPLY, sequence, START_REPLY_BYTES);
}

static void apply_step(void)
{
    uint8_t *const after_record = step_reply + HEADER_BYTES + SWOBS_OUTPUT_BYTES;
    swobs_harness_load(request + HEADER_BYTES);
    const swobs_cost_t cost = swobs_cost_of_step();
    swobs_harness_store(step_reply + HEADER_BYTES);
    swobs_frame_put_word(after_record, cost.ticks);
    after_record[4] = (uint8_t)cost.stack_bytes;
    after_record[5] = (uint8_t)(cost.stack_bytes >> 8);
}

/* Apply the next step, or repeat the reply to the latest one without applying it again. */
static void step(uint32_t sequence)
{
    if (!run.started) {
        refuse(sequence, NOT_STARTED);
        return;
    }
    if (sequence == (uint32_t)(run.last + 1u)) {
        apply_step();
        run.stepped = true;
        run.last = sequence;
    }
    if (run.stepped && sequence == run.last) {
        reply(step_reply, STEP | REPLY, sequence, STEP_REPLY_BYTES);
    } else {
        refuse(sequence, OUT_OF_SEQUENCE);
    }
}

static void serve(uint8_t kind, uint32_t sequence, size_t body_bytes)
{
    if (kind == HELLO && body_bytes == 0) {
        hello(sequence);
    } else if (kind == SELF_TEST && body_bytes == OPERAND_BYTES) {
        self_test(sequence);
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
        complain();
    }
}
