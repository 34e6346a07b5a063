/* A time-varying Kalman filter. Each channel that arrived makes a scalar update, so nothing is
 * inverted, and only one triangle of the covariance is computed.
 */
#include "peer.h"

#include "model_loops.h"

#include "covariance_loops.h"

void PEER(init)(PEER(t) *obs, const float *x0)
{
    for (int i = 0; i < STATES; ++i) {
        obs->z[i] = obs->prior[i] = x0 && i < PLANT_STATES ? x0[i] : 0.0f;
        for (int j = 0; j < STATES; ++j) {
            obs->P[i][j] = READ(float, Q[i][j]);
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
