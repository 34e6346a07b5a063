/* Drives one observer for compiled.py, which writes observer.h: the types and the macro STEP. */

#include <math.h>
#include <stdint.h>

#include "observer.h"
#include "driver.h"

static real *member(observer_t *obs, int64_t offset)
{
    return (real *)((char *)obs + offset);
}

int64_t observer_bytes(void)
{
    return sizeof(observer_t);
}

void start(void *obs, const void *x0)
{
    INIT(obs, x0);
}

/* Step at each row of u and y, and keep a copy of the observer after each. Return all flags. */
uint32_t play(void *observer, int64_t steps, const void *u, const void *y, const int64_t *lost,
              const int64_t *mode, void *copies)
{
    const real phi[TERMS + 1] = {0};
    uint32_t flags = 0;
    for (int64_t k = 0; k < steps; ++k) {
        flags |= STEP(observer, (const real *)u + k * INPUTS, (const real *)y + k * OUTPUTS,
                      lost[k], mode[k], phi);
        ((observer_t *)copies)[k] = *(observer_t *)observer;
    }
    (void)mode, (void)phi;
    return flags;
}

/* Replace each wish by an event that the automaton allows, from its state 0 on. */
void follow(const automaton_t *allowed, int64_t steps, int64_t *events)
{
    for (int64_t k = 0, state = 0; k < steps; ++k) {
        const int64_t move = state * allowed->events + events[k];
        events[k] = allowed->taken[move];
        state = allowed->next[move];
    }
}

/* Repeat the wishes from sample 1 on, with the plant at rest. Raise peaks[w] to the log of the
 * largest ratio of error to envelope in each of so many equal windows. Return all flags.
 *
 * A scaling by a power of two changes no rounding, and keeps the error from underflow.
 */
uint32_t rest(void *observer, const void *u, const void *y, const automaton_t *allowed,
              const int64_t *wishes, int64_t period, const envelope_t *envelope, int64_t steps,
              int64_t windows, double *peaks)
{
    observer_t *obs = observer;
    const double fall = log(envelope->decay);
    int64_t state = allowed->next[wishes[0]], place = 0, halvings = 0;
    uint32_t flags = 0;
    for (int64_t k = 1; k <= steps; ++k) {
        place = place + 1 < period ? place + 1 : 0;
        const int64_t move = state * allowed->events + wishes[place], event = allowed->taken[move];
        real phi[TERMS + 1];
        for (int i = 0; i < TERMS; ++i) {
            double sum = 0;
            for (int j = 0; j < STATES; ++j) {
                sum += allowed->slopes[(event * TERMS + i) * STATES + j] * ESTIMATE(obs)[j];
            }
            phi[i] = (real)sum;
        }
        (void)phi;
        flags |= STEP(obs, u, y, allowed->lost[event], allowed->mode[event], phi);
        state = allowed->next[move];

        double size = 0;
        for (int64_t i = 0; i < envelope->watched_count; ++i) {
            const double share = fabs(*member(obs, envelope->watched[i])) * envelope->weights[i];
            size = share > size ? share : size;
        }
        if (size == 0) {
            continue;
        }
        const double ratio = log(size) + halvings * log(2) - k * fall;
        double *peak = &peaks[(k - 1) * windows / steps];
        *peak = ratio > *peak ? ratio : *peak;
        if (size < 0x1p-8 || size > 0x1p8) {
            const int exponent = ilogb(size);
            for (int64_t i = 0; i < envelope->scaled_count; ++i) {
                real *value = member(obs, envelope->scaled[i]);
                *value = (real)ldexp(*value, -exponent);
            }
            halvings += exponent;
        }
    }
    return flags;
}

/* x[k + 1] += A[which[k]] x[k], for rows x of n entries. */
void recurse(int64_t n, const long double *A, const int64_t *which, int64_t steps, long double *x)
{
    for (int64_t k = 0; k < steps; ++k, x += n) {
        for (int64_t i = 0; i < n; ++i) {
            for (int64_t j = 0; j < n; ++j) {
                x[n + i] += A[(which[k] * n + i) * n + j] * x[j];
            }
        }
    }
}
