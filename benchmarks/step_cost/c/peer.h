/* What the peers share: the interface of a generated observer, and the plant's numbers.
 * plant.h is written for each design, with sizes and with matrices row by row.
 * No peer checks its inputs or watches the losses.
 */
#include <stdint.h>

#include "plant.h"

#if defined(__AVR__)
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define READ(kind, entry) pgm_read_##kind(&(entry))
#else
#define IN_FLASH
#define READ(kind, entry) (entry)
#endif

typedef struct {
    union {
        float z[STATES];
        struct {
            float x[PLANT_STATES];
#if DISTURBANCES
            float d[DISTURBANCES];
#endif
        };
    };
    float prior[STATES];
#if KEEPS_COVARIANCE
    float P[STATES][STATES];
#elif HISTORIES > 1
    uint32_t history;
#endif
} PEER(t);

#ifdef __cplusplus
extern "C" {
#endif
void PEER(init)(PEER(t) *obs, const float *x0);
uint32_t PEER(step)(PEER(t) *obs, const float *u, const float *y, uint32_t lost);
/* The harness names these two, but the benchmark links no call of them. */
uint32_t PEER(correct)(PEER(t) *obs, const float *u, const float *y, uint32_t lost);
uint32_t PEER(predict)(PEER(t) *obs, const float *u);
#ifdef __cplusplus
}
#endif
