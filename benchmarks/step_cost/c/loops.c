/* The gain table, in plain loops of fixed length. */
#include "gain_table.h"
#include "model_loops.h"

uint32_t PEER(step)(PEER(t) *restrict obs, const float *u, const float *y, uint32_t lost)
{
    const float *const K = next_gain(obs, lost);
    float input[INPUTS], e[OUTPUTS], z[STATES];
    subtract_offset(u, input);
    for (int j = 0; j < OUTPUTS; ++j) {
        e[j] = innovation(j, y, obs->prior, input);
    }
    for (int i = 0; i < STATES; ++i) {
        float sum = obs->prior[i];
        for (int j = 0; j < OUTPUTS; ++j) {
            sum += READ(float, K[i * OUTPUTS + j]) * e[j];
        }
        z[i] = sum;
    }
    publish_and_predict(obs, z, input);
    return 0;
}
