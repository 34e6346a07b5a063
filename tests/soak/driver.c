/* Drives one observer for compiled.py, which writes observer.h: the types and the macro STEP. */

#include <math.h>
#include <stdint.h>
#include <string.h>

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

/* Take a sample of this event, with phi at the last estimate and so under the last event. */
static uint32_t step(observer_t *obs, const real *u, const real *y, const automaton_t *allowed,
                     int64_t last, int64_t event)
{
    real phi[TERMS + 1];
    for (int i = 0; i < TERMS; ++i) {
        double sum = 0;
        for (int j = 0; j < STATES; ++j) {
            sum += allowed->slopes[(last * TERMS + i) * STATES + j] * ESTIMATE(obs)[j];
        }
        phi[i] = (real)sum;
    }
    return STEP(obs, u, y, allowed->lost[event], allowed->mode[event], phi);
}

/* Step at each row of u and y, and keep a copy of the observer after each. Return all flags. */
uint32_t play(void *observer, const void *u, const void *y, const automaton_t *allowed,
              const int64_t *events, int64_t steps, void *copies)
{
    uint32_t flags = 0;
    for (int64_t k = 0; k < steps; ++k) {
        flags |= step(observer, (const real *)u + k * INPUTS, (const real *)y + k * OUTPUTS,
                      allowed, events[k - (k > 0)], events[k]);
        ((observer_t *)copies)[k] = *(observer_t *)observer;
    }
    return flags;
}

/* Find how each y[k] after the first moves a weighted sum of the last observer's real members.
 *
 * The step is linear in those members and in y, so a probe with each in turn takes the weights one
 * sample back. `copies` is from a run at rest, in which all of them are zero.
 */
void sweep_back(const void *copies, const void *u, const void *y, const automaton_t *allowed,
                const int64_t *events, int64_t steps, const int64_t *members, int64_t count,
                double *weights, double *effects)
{
    for (int64_t k = steps - 1; k > 0; --k) {
        double earlier[count];
        for (int64_t probe = 0; probe < count + OUTPUTS; ++probe) {
            observer_t obs = ((const observer_t *)copies)[k - 1];
            real moved[OUTPUTS], size = 1;
            memcpy(moved, y, sizeof moved);
            if (probe < count) {
                *member(&obs, members[probe]) = size;
            } else {
                size += fabs(moved[probe - count]);
                moved[probe - count] += size;
            }
            step(&obs, u, moved, allowed, events[k - 1], events[k]);
            double sum = 0;
            for (int64_t i = 0; i < count; ++i) {
                sum += weights[i] * *member(&obs, members[i]);
            }
            *(probe < count ? &earlier[probe] : &effects[k * OUTPUTS + probe - count]) = sum / size;
        }
        memcpy(weights, earlier, sizeof earlier);
    }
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
        flags |= step(obs, u, y, allowed, event, event);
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
