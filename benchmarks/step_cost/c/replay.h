/* The interface of a generated observer of sensors, for the Kalman filter that replays.
 * plant.h is written for each design.
 */
#include <stdint.h>

#include "plant.h"

#define IN_FLASH
#define READ(kind, entry) (entry)

/* One sample: the filter before its measurements, and those of them that have arrived so far. */
typedef struct {
    float prior[STATES], P[STATES * (STATES + 1) / 2];
    float input[INPUTS], y[OUTPUTS];
    uint32_t arrived;
} moment_t;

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
    uint32_t now;
    moment_t past[MOMENTS];
} PEER(t);

void PEER(init)(PEER(t) *obs, const float *x0);
uint32_t PEER(step)(PEER(t) *obs, const float *u, const float *y, uint32_t lost AGE_PARAMETERS);
/* The harness names these two, but the benchmark links no call of them. */
uint32_t PEER(correct)(PEER(t) *obs, const float *u, const float *y, uint32_t lost AGE_PARAMETERS);
uint32_t PEER(predict)(PEER(t) *obs, const float *u);
