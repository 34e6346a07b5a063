#include <stdint.h>

#define SWOBS_REAL float
#define SWOBS_INPUT_BYTES 600
#define SWOBS_OUTPUT_BYTES 600

uint32_t swobs_harness_observer_bytes(void);
void swobs_harness_init(const uint8_t *arguments);
void swobs_harness_load(const uint8_t *input);
void swobs_harness_step(void);
void swobs_harness_store(uint8_t *output);
