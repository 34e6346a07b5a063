/* Drives an observer with gains by age for sensor_traffic.py, which writes observer.h. */

#include <stdint.h>

#include "observer.h"

int64_t observer_bytes(void)
{
    return sizeof(observer_t);
}

void start(observer_t *obs)
{
    INIT(obs, 0);
}

void predict_wrongly(observer_t *obs, const double *z)
{
    SET_PREDICTION(obs, z);
}

/* Step with u and y at rest, and a row of words each: `lost`, and then the ages. Return all flags.
 * Unless it is NULL, `estimates` gets a row of x and d after each step.
 */
uint32_t play(observer_t *obs, const real *u, const real *y, const uint32_t *words, int64_t steps,
              double *estimates)
{
    uint32_t flags = 0;
    for (int64_t k = 0; k < steps; ++k, words += WORDS) {
        flags |= STEP(obs, u, y, words);
        for (int i = 0; estimates && i < ESTIMATES; ++i) {
            *estimates++ = ESTIMATE(obs, i);
        }
    }
    return flags;
}
