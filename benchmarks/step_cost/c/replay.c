/* A time-varying Kalman filter that goes back to the time of each late sample, and replays from
 * there. Each channel makes a scalar update, so nothing is inverted. Only one triangle of the
 * covariance is computed and stored, and a step with no late sample replays nothing. It has no
 * gate and no guard, and leaves its variances without their square roots.
 */
#include "replay.h"

#include "model_loops.h"

#include "covariance_loops.h"

INLINE void keep(moment_t *moment, const float *z, float P[STATES][STATES])
{
    for (int i = 0, at = 0; i < STATES; ++i) {
        moment->prior[i] = z[i];
        for (int j = 0; j <= i; ++j) {
            moment->P[at++] = P[i][j];
        }
    }
}

void PEER(init)(PEER(t) *obs, const float *x0)
{
    float z[STATES], P[STATES][STATES];
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = z[i] = x0 && i < PLANT_STATES ? x0[i] : 0.0f;
        for (int j = 0; j < STATES; ++j) {
            P[i][j] = Q[i][j];
        }
    }
    keep(&obs->past[0], z, P);
    obs->now = 0;
}

uint32_t PEER(step)(PEER(t) *restrict obs, const float *u, const float *y,
                    uint32_t lost AGE_PARAMETERS)
{
    const uint32_t now = obs->now, ages[OUTPUTS] = AGES;
    uint32_t oldest = 0;
    subtract_offset(u, obs->past[now].input);
    obs->past[now].arrived = 0;
    for (int channel = 0; channel < OUTPUTS; ++channel) {
        if (!(lost >> channel & 1u)) {
            const uint32_t age = ages[channel];
            moment_t *const taken = &obs->past[now >= age ? now - age : now + MOMENTS - age];
            taken->y[channel] = y[channel];
            taken->arrived |= 1u << channel;
            oldest = age > oldest ? age : oldest;
        }
    }

    moment_t *moment = &obs->past[now >= oldest ? now - oldest : now + MOMENTS - oldest];
    float z[STATES], P[STATES][STATES];
    for (int i = 0, at = 0; i < STATES; ++i) {
        z[i] = moment->prior[i];
        for (int j = 0; j <= i; ++j) {
            P[i][j] = P[j][i] = moment->P[at++];
        }
    }
    for (uint32_t left = oldest + 1; left > 0; --left) {
        for (int channel = 0; channel < OUTPUTS; ++channel) {
            if (moment->arrived >> channel & 1u) {
                update(P, z, channel, innovation(channel, moment->y, z, moment->input));
            }
        }
        float next[STATES];
        for (int i = 0; i < STATES; ++i) {
            if (left == 1) {
                obs->z[i] = z[i];
            }
            next[i] = dot(A[i], z, STATES) + dot(B[i], moment->input, INPUTS);
        }
        for (int i = 0; i < STATES; ++i) {
            z[i] = next[i];
        }
        propagate(P);
        moment = moment == &obs->past[MOMENTS - 1] ? obs->past : moment + 1;
        keep(moment, z, P);
    }
    obs->now = now + 1 < MOMENTS ? now + 1 : 0;
    return 0;
}
