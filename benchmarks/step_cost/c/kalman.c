/* A time-varying Kalman filter. Each channel that arrived makes a scalar update, so nothing is
 * inverted, and only one triangle of the covariance is computed.
 */
#include "peer.h"

#include "model_loops.h"

static const float Q[STATES][STATES] IN_FLASH = MODEL_Q;
static const float R[OUTPUTS] = SENSOR_VARIANCE;

void PEER(init)(PEER(t) *obs, const float *x0)
{
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = obs->prior[i] = x0 && i < PLANT_STATES ? x0[i] : 0.0f;
        for (int j = 0; j < STATES; ++j) {
            obs->P[i][j] = READ(float, Q[i][j]);
        }
    }
}

INLINE void update(float P[STATES][STATES], float *z, int channel, float error)
{
    float Pc[STATES];
    for (int i = 0; i < STATES; ++i) {
        Pc[i] = dot(P[i], C[channel], STATES);
    }
    const float weight = 1.0f / (dot(C[channel], Pc, STATES) + R[channel]);
    for (int i = 0; i < STATES; ++i) {
        const float gain = Pc[i] * weight;
        z[i] += gain * error;
        for (int j = 0; j <= i; ++j) {
            P[j][i] = P[i][j] -= gain * Pc[j];
        }
    }
}

/* P = A P A' + Q. */
INLINE void propagate(float P[STATES][STATES])
{
    float AP[STATES][STATES];
    for (int j = 0; j < STATES; ++j) {
        for (int i = 0; i < STATES; ++i) {
            AP[i][j] = dot(A[i], P[j], STATES);
        }
    }
    for (int i = 0; i < STATES; ++i) {
        for (int j = 0; j <= i; ++j) {
            const float spread = dot(AP[i], A[j], STATES);
            P[j][i] = P[i][j] = i == j || !Q_IS_DIAGONAL ? spread + READ(float, Q[i][j]) : spread;
        }
    }
}

uint32_t PEER(step)(PEER(t) *restrict obs, const float *u, const float *y, uint32_t lost)
{
    float input[INPUTS], z[STATES];
    subtract_offset(u, input);
    for (int i = 0; i < STATES; ++i) {
        z[i] = obs->prior[i];
    }
    for (int channel = 0; channel < OUTPUTS; ++channel, lost >>= 1) {
        if (!(lost & 1u)) {
            update(obs->P, z, channel, innovation(channel, y, z, input));
        }
    }
    publish_and_predict(obs, z, input);
    propagate(obs->P);
    return 0;
}
